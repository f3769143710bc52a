/* Shares a loop with a second thread, which ends once it has been idle for a second. */
#include "kernels.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>

typedef struct {
    Step step;
    void *context;
    size_t count;
    atomic_size_t next;
    atomic_bool helper_inside;
} Loop;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t offered = PTHREAD_COND_INITIALIZER;
static Loop *on_offer;
static bool helper_lives;

static void take_steps(Loop *loop) {
    for (size_t i; (i = atomic_fetch_add(&loop->next, 1)) < loop->count;) loop->step(loop->context, i);
}

static void *help(void *Py_UNUSED(nothing)) {
    pthread_mutex_lock(&lock);
    for (;;) {
        struct timespec until;
        clock_gettime(CLOCK_REALTIME, &until);
        until.tv_sec++;
        while (!on_offer && !pthread_cond_timedwait(&offered, &lock, &until)) {}
        Loop *loop = on_offer;
        if (!loop) break;
        on_offer = NULL, loop->helper_inside = true;
        pthread_mutex_unlock(&lock);
        take_steps(loop);
        loop->helper_inside = false;
        pthread_mutex_lock(&lock);
    }
    helper_lives = false;
    pthread_mutex_unlock(&lock);
    return NULL;
}

static bool start_helper(void) {
    cpu_set_t cores;
    if (!sched_getaffinity(0, sizeof cores, &cores) && CPU_COUNT(&cores) < 2) return false;
    sigset_t all, before; /* signals are for Python's threads */
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    bool started = !pthread_create(&thread, NULL, help, NULL);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (started) pthread_detach(thread);
    return started;
}

static void forget_helper(void) {
    pthread_mutex_init(&lock, NULL);
    pthread_cond_init(&offered, NULL);
    on_offer = NULL, helper_lives = false;
}

void share_init(void) { pthread_atfork(NULL, NULL, forget_helper); }

void share(Step step, void *context, size_t count, bool worth_it) {
    Loop loop = {step, context, count};
    if (!worth_it) return take_steps(&loop);
    pthread_mutex_lock(&lock);
    if (helper_lives || (helper_lives = start_helper())) on_offer = &loop;
    pthread_mutex_unlock(&lock);
    pthread_cond_signal(&offered);
    take_steps(&loop);
    /* A helper that has not come by now is not waited for, so a busy machine loses nothing. */
    pthread_mutex_lock(&lock);
    if (on_offer == &loop) on_offer = NULL;
    pthread_mutex_unlock(&lock);
    while (loop.helper_inside) sched_yield();
}
