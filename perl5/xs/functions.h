// This file is generated from src/capi by `make generate`. Do not edit it.

#define LIBRARY_FUNCTIONS(X) \
    X(error) \
    X(abi_version) \
    X(resize) \
    X(replace) \
    X(ready) \
    X(stats) \
    X(graph) \
    X(text_free) \
    X(next_event) \
    X(await_events) \
    X(event_free) \
    X(answer) \
    X(spawn) \
    X(submit) \
    X(run) \
    X(fork) \
    X(release) \
    X(reject) \
    X(poll) \
    X(reap) \
    X(cancel) \
    X(fd) \
    X(shutdown) \
    X(free) \
    X(map_open) \
    X(map_feed) \
    X(map_next) \
    X(map_close) \
    X(batch_free) \
    X(outcome_free) \
    X(serve) \
    X(join) \
    X(reserve) \
    X(next_split) \
    X(split) \
    X(signal) \
    X(worker_main) \
    X(worker_abort) \
    X(worker_next_call) \
    X(worker_reply) \
    X(worker_fail) \
    X(worker_progress) \
    X(worker_ask) \
    X(worker_wait_readable) \
    X(worker_is_trusted)
