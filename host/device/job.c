#include "host/device/job.h"

#include <assert.h>
#include <omp.h>

ipia_status initialize_report(const job *current_job, const char *crs)
{
    const backend *active_backend = &current_job->dev->backend;
    *current_job->report = (run_report){.backend = active_backend->ops->name,
                                        .thread_count = omp_get_max_threads(),
                                        .method = current_job->options->method,
                                        .tile_count = 1,
                                        .rank_count = 1};
    memcpy(current_job->report->processor, active_backend->description,
           sizeof active_backend->description);
    return copy_crs(crs, current_job->report);
}

void job_begin(job *current_job, const void *owner, stage first_stage)
{
    device_begin(current_job->dev, owner);
    current_job->dev->backend.traffic = (backend_traffic){0};
    pool *memory_pool = &current_job->dev->pool;
    if (memory_pool->peak_bytes - memory_pool->allocated_bytes > memory_pool->idle_bytes)
        memory_pool->idle_bytes = memory_pool->peak_bytes - memory_pool->allocated_bytes;
    memory_pool->peak_bytes = memory_pool->allocated_bytes;
    current_job->fraction = current_job->first_fraction;
    current_job->current_stage = first_stage;
    job_restart_clock(current_job);
}

void job_restart_clock(job *current_job)
{
    current_job->timestamp_count = 0;
    device_record_timestamp(current_job->dev, 0);
}

/* Records a timestamp at the end of the current stage. Reading timestamps synchronizes with a GPU,
 * so it is deferred until `is_last`, or until the array is full. */
static void end_stage_timing(job *current_job, bool is_last)
{
    current_job->timestamp_stages[current_job->timestamp_count++] = current_job->current_stage;
    device_record_timestamp(current_job->dev, current_job->timestamp_count);
    if (!is_last && current_job->timestamp_count + 1 < MAX_TIMESTAMPS)
        return;
    device_read_timestamps(current_job->dev, current_job->timestamp_count + 1);
    const double *times = current_job->dev->backend.timestamps;
    for (size_t k = 0; k < current_job->timestamp_count; k++)
        current_job->report->stage_seconds[current_job->timestamp_stages[k]] +=
            times[k + 1] - times[k];
    current_job->timestamp_count = 0;
    if (!is_last)
        device_record_timestamp(current_job->dev, 0);
}

ipia_status job_poll_status(const job *current_job)
{
    TRY(current_job->dev->status);
    return report_progress(current_job->options, get_stage_name(current_job->current_stage),
                           current_job->fraction);
}

ipia_status job_begin_stage(job *current_job, stage next_stage, double fraction)
{
    assert(next_stage < STAGE_COUNT && fraction >= 0 && fraction <= 1);
    TRY(current_job->dev->status); /* a failed device records no timestamp, and the job may retry
                                      with split work */
    if (next_stage != current_job->current_stage)
        end_stage_timing(current_job, false);
    current_job->current_stage = next_stage;
    current_job->fraction =
        fmax(current_job->fraction,
             (1 - fraction) * current_job->first_fraction + fraction * current_job->last_fraction);
    return job_poll_status(current_job);
}

ipia_status job_end(job *current_job)
{
    end_stage_timing(current_job, true);
    TRY(job_begin_stage(current_job, current_job->current_stage, 1));
    char *note = current_job->dev->backend.note;
    if (*note)
        log_message(current_job->options, IPIA_LOG_NOTE, "%s", note);
    *note = 0;
    run_report *report = current_job->report;
    const backend_traffic *traffic = &current_job->dev->backend.traffic;
    report->traffic.launches += traffic->launches;
    report->traffic.synchronizations += traffic->synchronizations;
    report->traffic.bytes_uploaded += traffic->bytes_uploaded;
    report->traffic.bytes_downloaded += traffic->bytes_downloaded;
    if (current_job->dev->pool.peak_bytes > report->peak_pool_bytes)
        report->peak_pool_bytes = current_job->dev->pool.peak_bytes;
    return IPIA_OK;
}
