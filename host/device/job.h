/* A job: one API call's work on a device, with its options, progress and report. */
#ifndef IPIA_HOST_DEVICE_JOB_H
#define IPIA_HOST_DEVICE_JOB_H

#include "host/device/device.h"
#include "host/model/options.h"
#include "host/model/report.h"

typedef struct job {
    device *dev;
    const ipia_options *options;
    run_report *report;
    double first_fraction, last_fraction; /* the job's range of the caller's progress, in [0, 1] */
    double memory_budget;                 /* in bytes of host memory; 0 means all free memory */
    const struct output_list *outputs;    /* whose size limits apply to the mesh, or NULL */

    ipia_cloud *disposable_cloud; /* the cloud, if its points may be freed once they are merged */

    double fraction;
    stage current_stage;
    stage timestamp_stages[MAX_TIMESTAMPS]; /* the stage that began at each of the device's
                                               timestamps */
    size_t timestamp_count;
} job;

/* Fills the report with the values that are known before the job runs. */
ipia_status initialize_report(const job *current_job, const char *crs);

/* Memory allocated during the job belongs to `owner`. */
void job_begin(job *current_job, const void *owner, stage first_stage);

/* Discards the unread timestamps, since those of another device cannot be read on this one. */
void job_restart_clock(job *current_job);

/* Ends the timing of the current stage, starts that of `next_stage`, and reports the progress
 * `fraction` of this job. Returns the device's status, or IPIA_CANCELLED. */
ipia_status job_begin_stage(job *current_job, stage next_stage, double fraction);

/* Calls the progress callback, so that the caller can cancel during a long stage. */
ipia_status job_poll_status(const job *current_job);

ipia_status job_end(job *current_job);

#endif
