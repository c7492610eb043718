// Loaded before the C library, it lets one process set its own wall clock, or find that the device has slept.

#define _GNU_SOURCE
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

long clock_error_in_seconds;
long seconds_asleep;

int clock_gettime(clockid_t clock, struct timespec *time) {
    int result = syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME) time->tv_sec += clock_error_in_seconds + seconds_asleep;
    if (clock == CLOCK_BOOTTIME) time->tv_sec += seconds_asleep;
    return result;
}
