// A host in tight quarters: process and descriptor limits, a CPU quota, a memory limit, PID 1, no
// scratch space. It needs user namespaces.

#include "processes.h"
#include <sched.h>
#include <sys/mount.h>
#include <sys/resource.h>
#include <sys/stat.h>

enum { NOBODY = 65534 };

static void write_file(const char *path, const char *format, int number) {
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    need(fd >= 0 && dprintf(fd, format, number) > 0);
    close(fd);
}

// What this process mounts from now on, only it and its descendants see.
static void enter_namespaces(int more) {
    int user = geteuid(), group = getegid();
    need(unshare(CLONE_NEWUSER | CLONE_NEWNS | more) == 0);
    write_file("/proc/self/setgroups", "deny", 0);
    write_file("/proc/self/uid_map", "0 %d 1", user);
    write_file("/proc/self/gid_map", "0 %d 1", group);
    need(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0);
}

// Returns the soft limit that the process had.
static rlim_t set_limit(pid_t pid, int resource, rlim_t soft) {
    struct rlimit old;
    need(prlimit(pid, resource, NULL, &old) == 0);
    need(prlimit(pid, resource, &(struct rlimit){soft, old.rlim_max}, NULL) == 0);
    return old.rlim_cur;
}

static void limit_is_reached(int resource, const char *cause) {
    pool_options options = {.workers = 1, .handler = obey};
    pool_t *pool;
    rlim_t usual = set_limit(0, resource, 0);
    pool_code code = pool_spawn(&options, &pool);
    set_limit(0, resource, usual);
    refused(code, POOL_SYSTEM, cause, "pool_spawn names the cause");

    pool = spawn(options);
    pool_command command = {.argv = LIST("true"), .cwd = "/"};
    pid_t worker = call(pool, "ready")->pid, template = parent_of(worker);
    rlim_t tight = resource == RLIMIT_NOFILE ? 4 : 0;
    usual = set_limit(worker, resource, tight);
    contains(run(pool, command)->error, cause, "so does a command that cannot start");
    set_limit(worker, resource, usual);
    ended(run(pool, command), POOL_JOB_OK, "the next one runs");

    pid_t starter = resource == RLIMIT_NOFILE ? getpid() : template;
    usual = set_limit(starter, resource, tight);
    call(pool, "x");
    const pool_outcome *outcome = call(pool, "no worker");
    set_limit(starter, resource, usual);
    contains(outcome->error, cause, "so does a call for which no worker can start");
    ok(recovers(pool), "the pool recovers");
    pool_free(pool);
}

static void process_limit(void) {
    if (geteuid() == 0) // root is exempt
        need(setgid(NOBODY) == 0 && setuid(NOBODY) == 0 && prctl(PR_SET_DUMPABLE, 1) == 0);
    limit_is_reached(RLIMIT_NPROC, "temporarily unavailable");
}

static void descriptor_limit(void) {
    size_t descriptors = open_descriptors();
    limit_is_reached(RLIMIT_NOFILE, "open files");
    is(open_descriptors(), descriptors, "no descriptor is left");
}

// Sets the quota in the files of both versions of cgroups.
static pool_t *pool_with_quota(int cores) {
    write_file("/sys/fs/cgroup/cgroup.controllers", "cpu\n", 0);
    write_file("/sys/fs/cgroup/cpu.max", "%d00000 100000\n", cores);
    write_file("/sys/fs/cgroup/cpu/cpu.cfs_quota_us", "%d00000\n", cores);
    write_file("/sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000\n", 0);
    return spawn((pool_options){.handler = obey});
}

static void cpu_quota(void) {
    enter_namespaces(CLONE_NEWCGROUP);
    need(mount("none", "/sys/fs/cgroup", "tmpfs", 0, NULL) == 0);
    need(mkdir("/sys/fs/cgroup/cpu", 0755) == 0);
    pool_t *pool = pool_with_quota(1);
    named_pipe began = open_pipe();
    uint64_t slow = submit_hang(pool, &began, &(pool_job_options){.timeout = 0.3});
    submit(pool, "quick", NULL);
    is(reap(pool, POOL_ANY)->job, slow, "a quota of one core gives one worker");
    pool_free(pool);

    cpu_set_t cores;
    need(sched_getaffinity(0, sizeof cores, &cores) == 0);
    pool = pool_with_quota(CPU_COUNT(&cores));
    ok(runs_at_once(pool, CPU_COUNT(&cores)), "a full quota gives one for each core");
    pool_free(pool);
}

static void rest(pool_worker *worker, void *data) {
    (void)worker, (void)data;
    pause();
}

// Whether a second job may start, if that takes 50 MB of free memory.
static bool has_room(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .min_free_memory = 50000000});
    must(pool_fork(pool, rest, NULL, NULL, &(uint64_t){0}));
    const pool_job_options at_once = {.no_wait = true};
    pool_code second = pool_fork(pool, rest, NULL, &at_once, &(uint64_t){0});
    must(pool_cancel(pool, POOL_ALL));
    pool_free(pool);
    return second == POOL_OK;
}

// The groups are files that this test writes.
static void memory_of_cgroup(void) {
    const struct {
        const char *name, *groups, *folder, *limit, *none, *usage, *cache;
    } versions[] = {
        {"cgroup v2", "0::/outer/inner\n", "/sys/fs/cgroup", "memory.max", "max\n",
         "memory.current", "anon 1\ninactive_file %d000000\n"},
        {"cgroup v1", "4:cpu,memory:/outer/inner\n0::/\n", "/sys/fs/cgroup/memory",
         "memory.limit_in_bytes", "9223372036854771712\n", "memory.usage_in_bytes",
         "inactive_file 1\ntotal_inactive_file %d000000\n"},
    };
    enter_namespaces(0);
    need(mount("none", "/sys/fs/cgroup", "tmpfs", 0, NULL) == 0);
    need(mkdir("/sys/fs/cgroup/memory", 0755) == 0);
    write_file("/sys/fs/cgroup/groups", "-", 0);
    need(mount("/sys/fs/cgroup/groups", "/proc/self/cgroup", NULL, MS_BIND, NULL) == 0);
    for (size_t i = 0; i < COUNT(versions); i++) {
        topic = versions[i].name;
        write_file("/sys/fs/cgroup/groups", versions[i].groups, 0);
        need(chdir(versions[i].folder) == 0 && mkdir("outer", 0755) == 0);
        need(mkdir("outer/inner", 0755) == 0 && chdir("outer/inner") == 0);
        write_file(versions[i].limit, versions[i].none, 0);
        write_file(versions[i].usage, "%d000000\n", 90);
        ok(has_room(), "without a limit, the machine's memory counts");
        write_file(versions[i].limit, "%d000000\n", 100);
        ok(!has_room(), "a group near its limit holds a job back");
        write_file("memory.stat", versions[i].cache, 60);
        ok(has_room(), "its cache counts as free");
        need(chdir("..") == 0);
        write_file(versions[i].limit, "%d000000\n", 200);
        write_file(versions[i].usage, "%d000000\n", 190);
        ok(!has_room(), "the limit of an ancestor holds too");
    }
}

static void everyday_work(void) {
    for (size_t i = 0; i < 2; i++) {
        pool_t *pool = spawn(kind_of_worker(i, 2).options);
        is_text(call(pool, "hello")->value, "hello", "a call works");
        is(call(pool, "x")->exit_code, 55, "a crash is seen");
        is(run(pool, (pool_command){.argv = SHELL("sleep 100 & exit 3")})->exit_code, 3,
           "a command works");
        ok(runs_at_once(pool, 2), "jobs can be stopped");
        pool_free(pool);
    }
}

static void as_init(void) {
    signal(SIGALRM, _exit); // PID 1 ignores a signal that has no handler
    need(getpid() == 1);
    pool_t *pool;
    refused(pool_spawn(NULL, &pool), POOL_INVALID, "/proc", "another namespace's /proc is refused");
    need(mount("proc", "/proc", "proc", MS_NOSUID | MS_NODEV | MS_NOEXEC, NULL) == 0);
    everyday_work();
    ok(waitpid(-1, NULL, WNOHANG) == -1 && errno == ECHILD, "not even a zombie is left");
}

static void pid_1(void) {
    enter_namespaces(CLONE_NEWPID);
    run_apart(as_init);
    _exit(0); // The namespace has ended, so a leak checker could not fork.
}

static void no_scratch_space(void) {
    enter_namespaces(0);
    char self[4096];
    need(realpath("/proc/self/exe", self));
    // An empty /tmp would hide a checkout that lies in it.
    if (strncmp(self, "/tmp/", 5) == 0) {
        struct mount_attr read_only = {.attr_set = MOUNT_ATTR_RDONLY};
        need(mount("/tmp", "/tmp", NULL, MS_BIND | MS_REC, NULL) == 0);
        need(mount_setattr(AT_FDCWD, "/tmp", 0, &read_only, sizeof read_only) == 0);
    } else {
        need(mount("none", "/tmp", "tmpfs", MS_RDONLY, NULL) == 0);
    }
    int null = open("/dev/null", O_PATH);
    char source[32];
    snprintf(source, sizeof source, "/proc/self/fd/%d", null);
    need(mount("none", "/dev", "tmpfs", 0, NULL) == 0);
    write_file("/dev/null", "-", 0);
    need(mount(source, "/dev/null", NULL, MS_BIND, NULL) == 0);
    need(access("/tmp", W_OK) == -1 && access("/dev/shm", F_OK) == -1);
    setenv("TMPDIR", "/no/such", 1);
    everyday_work();
}

int main(int argc, char **argv) {
    serve_if_asked(argc, argv);
    RUN_APART(process_limit);
    RUN_APART(descriptor_limit);
    RUN_APART(cpu_quota);
    RUN_APART(memory_of_cgroup);
    RUN_APART(pid_1);
    RUN_APART(no_scratch_space);
    return done_testing();
}
