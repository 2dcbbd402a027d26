#include "host/model/crs/library.h"

#include <assert.h>
#include <dlfcn.h>
#include <glob.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SYSTEM_LIBRARY "libproj.so.25" /* PROJ 9.1 and later */

static pthread_mutex_t proj_mutex = PTHREAD_MUTEX_INITIALIZER;
static proj_library shared_library;

/* The Python package sets IPIA_PYPROJ_DIRECTORY, since pyproj's wheel has the library and its
 * database. */
static void *open_pyproj_library(char data_directory[PATH_MAX])
{
    const char *package = secure_getenv("IPIA_PYPROJ_DIRECTORY");
    if (!package || !*package)
        return nullptr;
    char pattern[PATH_MAX];
    snprintf(pattern, sizeof pattern, "%s.libs/libproj*.so*", package);
    glob_t matches = {};
    void *handle = glob(pattern, GLOB_NOESCAPE, nullptr, &matches) == 0
                       ? dlopen(matches.gl_pathv[0], RTLD_LAZY | RTLD_LOCAL)
                       : nullptr;
    globfree(&matches);
    if (handle)
        snprintf(data_directory, PATH_MAX, "%s/proj_dir/share/proj", package);
    return handle;
}

static bool bind_function(void *handle, const char *name, void *function_pointer)
{
    void *symbol = dlsym(handle, name);
    memcpy(function_pointer, (const void *)&symbol, sizeof symbol);
    return symbol != nullptr;
}

static void discard_message(void *, int, const char *)
{
}

/* An empty `data_directory` keeps PROJ's default search paths. */
static PJ_CONTEXT *create_context(const proj_library *proj, const char *data_directory)
{
    PJ_CONTEXT *context = proj->context_create();
    if (!context)
        return nullptr;
    proj->log_func(context, nullptr, discard_message);
    if (*data_directory)
        proj->context_set_search_paths(context, 1, &data_directory);
    proj->context_set_enable_network(context, false);
    return context;
}

/* The library stays loaded, with its contexts and their caches. */
static ipia_status load_library(proj_library *proj)
{
    char data_directory[PATH_MAX] = "";
    void *handle = open_pyproj_library(data_directory);
    handle = handle ? handle : dlopen(SYSTEM_LIBRARY, RTLD_LAZY | RTLD_LOCAL);
    bool is_bound = handle != nullptr;
#define BIND_FUNCTION(name)                                                                        \
    is_bound = is_bound && bind_function(handle, "proj_" #name, (void *)&proj->name);
    FOR_EACH_PROJ_FUNCTION(BIND_FUNCTION)
#undef BIND_FUNCTION
    if (!is_bound)
        return FAIL(IPIA_ERROR_FILE,
                    "a coordinate system needs PROJ 9.1 or later (Debian's libproj25, or pyproj "
                    "for the Python package): %s",
                    dlerror());
    if (!proj->syntax_context)
        proj->syntax_context = create_context(proj, "/dev/null");
    proj->context = proj->syntax_context ? create_context(proj, data_directory) : nullptr;
    return proj->context ? IPIA_OK : OUT_OF_MEMORY();
}

ipia_status lock_proj(proj_library **proj)
{
    pthread_mutex_lock(&proj_mutex);
    *proj = &shared_library;
    const ipia_status status = shared_library.context ? IPIA_OK : load_library(&shared_library);
    if (status != IPIA_OK)
        pthread_mutex_unlock(&proj_mutex);
    return status;
}

void unlock_proj(proj_library *proj)
{
    while (proj->object_count > 0)
        proj->destroy(proj->objects[--proj->object_count]);
    pthread_mutex_unlock(&proj_mutex);
}

PJ *register_object(proj_library *proj, PJ *object)
{
    assert(proj->object_count < MAX_PROJ_OBJECTS && "no caller creates objects in a loop");
    if (object)
        proj->objects[proj->object_count++] = object;
    return object;
}
