// The C interface of libunilog. docs/bindings.md has an example.
//
// Caveats first:
//  - One thread at a time uses a handle, unless it was opened with UNILOG_OPEN_THREADS. A signal handler
//    never does.
//  - Bytes that a function returns belong to the library, and last until the same thread's next call.
// A forked child may go on using a handle; it gets a slot of its own.
//
// No function throws. An `int` function returns UNILOG_OK or the code of a failure, and gives its results
// through pointers. A function that invokes the object says which of three kinds it is. `timeout_ns` in the
// options limits each of their waits.
//  - A read sees every write that was complete when it began, and waits for nobody. On a remote handle it
//    waits for the keeper, and fails with UNILOG_NO_DAEMON if that does not answer.
//  - A write appends an entry to the log and gives the response. It waits while the log is full, under `sync`
//    durability for the disk, and on a remote handle for the keeper. It can fail with UNILOG_LOG_FULL,
//    UNILOG_TOO_LARGE, UNILOG_READ_ONLY or UNILOG_OUTCOME_UNKNOWN.
//  - A posted write is a write that gives no response and reports no exception of the method. It needs
//    neither a replica nor the keeper's answer, unless the type has a decided method.
//
// A read or a write fails with UNILOG_REJECTED if the type's method threw, and with UNILOG_TYPE_MISMATCH if
// it needs a method that this library or the keeper lacks. Any function that uses the object can fail with
// UNILOG_CLOSED, UNILOG_FAILED, UNILOG_DAMAGED or UNILOG_SYSTEM, and a null handle is
// UNILOG_INVALID_ARGUMENT.
//
// With UNILOG_OPEN_THREADS, such a function also waits for the handle's mutex. After a fork, or when the
// object has moved to a new segment, the next one attaches again, and can wait and fail as `unilog_open`
// does.
#ifndef UNILOG_UNILOG_H
#define UNILOG_UNILOG_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

// What each `int` function returns. The values and their meanings are those of unilog::Errc in error.hpp. A
// write that fails has had no effect, unless the code is UNILOG_REJECTED or UNILOG_OUTCOME_UNKNOWN, or it is
// UNILOG_TOO_LARGE and the message says that the writes took effect.
enum {
  UNILOG_OK = 0,
  UNILOG_INVALID_ARGUMENT = 1,
  UNILOG_NOT_FOUND = 2,
  UNILOG_EXISTS = 3,
  UNILOG_NO_DAEMON = 4,
  UNILOG_PERMISSION = 5,
  UNILOG_TYPE_MISMATCH = 6,
  UNILOG_VERSION_MISMATCH = 7,
  UNILOG_NO_SLOT = 8,
  UNILOG_LOG_FULL = 9,
  UNILOG_TOO_LARGE = 10,
  UNILOG_REJECTED = 11,
  UNILOG_READ_ONLY = 12,
  UNILOG_TIMEOUT = 13,
  UNILOG_OUTCOME_UNKNOWN = 14,
  UNILOG_GAP = 15,
  UNILOG_IN_USE = 16,
  UNILOG_DAMAGED = 17,
  UNILOG_FAILED = 18,
  UNILOG_CLOSED = 19,
  UNILOG_SYSTEM = 20,
  UNILOG_SETTINGS_MISMATCH = 21,
  UNILOG_DIVERGED = 22
};

// Returns the cause and the remedy of this thread's last failure. It is never null, and never waits.
const char* unilog_message(void);

// Returns the library's release, such as "0.2.0". It never waits.
const char* unilog_version(void);

// A view of bytes, which may include zeros. `data` may be null only if `size` is 0.
typedef struct unilog_bytes {
  const char* data;
  size_t size;
} unilog_bytes;

// Returns a view of a C string without its final zero. It copies nothing.
static inline unilog_bytes unilog_text(const char* text) {
  const unilog_bytes bytes = {text, text ? strlen(text) : 1};  // a null text is refused where it is used
  return bytes;
}

// Opening

// READ_ONLY, REMOTE, REPLICA and SHARED each name a kind of handle, so at most one may be given. With none,
// the library picks.
enum {
  UNILOG_OPEN_EXISTING = 1,   // a missing object is an error, and is not created
  UNILOG_OPEN_READ_ONLY = 2,  // maps the object read-only and takes no slot; it never creates
  UNILOG_OPEN_REMOTE = 4,     // no replica: the keeper answers
  UNILOG_OPEN_THREADS = 8,    // threads may share the handle, under a process-local mutex
  UNILOG_OPEN_REPLICA = 16,   // a private replica; not for a plugin's type
  UNILOG_OPEN_SHARED = 32     // no private replica: it reads the one shared copy of a kv
};

enum { UNILOG_DURABILITY_MEMORY, UNILOG_DURABILITY_ASYNC, UNILOG_DURABILITY_SYNC };

// Start from UNILOG_OPTIONS_INIT. Zero is the default of every field, also of those that later releases add.
typedef struct unilog_options {
  uint32_t size;        // of this struct
  uint32_t flags;       // UNILOG_OPEN_*
  const char* dir;      // the instance: $UNILOG_DIR, else the user's default
  uint64_t timeout_ns;  // for room, the disk and the daemon: 30 s
  // The rest is unilog::Settings, for an object that is created. One that exists is refused with
  // UNILOG_SETTINGS_MISMATCH if it is less durable than `durability`, if its mode allows more than `mode`,
  // or if `max_bytes` is given and the object has no limit at all.
  uint64_t log_size;
  uint64_t retain;
  uint32_t max_clients;
  uint32_t mode;
  uint32_t durability;
  uint32_t reserved;
  uint64_t max_bytes;  // a kv evicts keys to stay within this, from 4 KiB: no limit
} unilog_options;

#define UNILOG_OPTIONS_INIT \
  { sizeof(unilog_options), 0, NULL, 0, 0, 0, 0, 0, 0, 0, 0 }

typedef struct unilog_handle unilog_handle;

// Opens an object of the named type; the daemon creates it if it is missing. With a null `type`, an existing
// object of any type is opened. A plugin's type is always remote, and a built-in one only if asked. `options`
// may be null. It waits only if the daemon has to create or recover the object, for the timeout but at least
// 5 seconds. On failure `*handle` is null, and the codes are those of the constructor of unilog::Shared.
int unilog_open(const char* name, const char* type, const unilog_options* options, unilog_handle** handle);

// Frees the handle and gives its slot back, without waiting. No other thread may be using the handle. Null is
// allowed.
void unilog_close(unilog_handle* handle);

// Describing. The library owns these structs, and may add fields at their ends. They last as long as the
// handle.

// An object and its handle, as they were when it was opened.
typedef struct unilog_info {
  const char* name;
  const char* dir;  // absolute
  const char* type;
  uint32_t type_version;
  uint32_t method_count;
  uint32_t durability;
  uint32_t flags;  // UNILOG_OPEN_*, as the handle is
} unilog_info;

enum { UNILOG_METHOD_READ, UNILOG_METHOD_WRITE, UNILOG_METHOD_DECIDED };

// One method of the object's type. `kind` is a UNILOG_METHOD_* value.
typedef struct unilog_method {
  const char* name;
  const char* arguments;  // the schema of a tuple; docs/formats.md gives the letters and the encoding
  const char* response;
  uint32_t kind;
} unilog_method;

// Gives the description of the object and the handle. It never waits.
int unilog_describe(const unilog_handle* handle, const unilog_info** info);

// Gives the description of a method, or fails with UNILOG_INVALID_ARGUMENT unless `index` is below
// `method_count`. It never waits.
int unilog_describe_method(const unilog_handle* handle, uint32_t index, const unilog_method** method);

// Gives the index of the named method, or fails with UNILOG_INVALID_ARGUMENT if there is none. It never
// waits.
int unilog_find_method(const unilog_handle* handle, const char* name, uint32_t* index);

// Fills in the fields of `settings` from `log_size` on with what the object has now. Start from
// UNILOG_OPTIONS_INIT. A field that lies beyond its `size` is not written. It does not wait.
int unilog_get_settings(unilog_handle* handle, unilog_options* settings);

// Any method, by its index and its encoded arguments. A wrong index, or arguments that do not fit the schema,
// are UNILOG_INVALID_ARGUMENT. Here and below, a pointer for a result may be null if the result is not
// wanted.

// A read or a write, as the method's `kind` says. It gives the encoded response.
int unilog_call(unilog_handle* handle, uint32_t method, unilog_bytes arguments, unilog_bytes* response);

// A posted write. A method that is a read is refused with UNILOG_INVALID_ARGUMENT.
int unilog_post(unilog_handle* handle, uint32_t method, unilog_bytes arguments);

// As `unilog_post`, but it fails at once with UNILOG_LOG_FULL if there is no room.
int unilog_try_post(unilog_handle* handle, uint32_t method, unilog_bytes arguments);

// One call in a batch: the index of a method, and its encoded arguments.
typedef struct unilog_invocation {
  uint32_t method;
  unilog_bytes arguments;
} unilog_invocation;

// What one call in a batch returned or threw.
typedef struct unilog_result {
  int code;            // UNILOG_OK or UNILOG_REJECTED
  unilog_bytes bytes;  // the response, or the exception's message
} unilog_result;

// A write of calls that take one position of the log: all happen or none, in order, with nothing in between.
// One that throws does not undo the others. `results` has room for `count`; if it is null, the batch is a
// posted write. A decided method is refused with UNILOG_INVALID_ARGUMENT.
int unilog_batch(unilog_handle* handle, const unilog_invocation* calls, size_t count, unilog_result* results);

// Waiting

#define UNILOG_FOREVER UINT64_MAX

// Lets the calling thread end its waits early, for example after a signal. While the thread waits in any
// function, `stop(data)` is called about five times a second, and if it returns anything but 0 the wait ends
// as if its time had run out. `stop` must not use the handle that waits. A null `stop` turns this off.
void unilog_stop_waiting_if(int (*stop)(void* data), void* data);

// Gives the number of entries so far; under `sync` durability, of those on disk. It does not wait.
int unilog_position(unilog_handle* handle, uint64_t* position);

// Sleeps until there are more than `position` entries, or returns UNILOG_TIMEOUT. A signal does not end it.
int unilog_wait(unilog_handle* handle, uint64_t position, uint64_t timeout_ns);

// Waits until every write so far is in the journal, and on disk if the object is `async` or `sync`. It fails
// with UNILOG_TIMEOUT after the handle's timeout.
int unilog_flush(unilog_handle* handle);

// Waits until every write so far is in the standby's stream. After UNILOG_TIMEOUT the writes stand, and are
// shipped later. It fails with UNILOG_INVALID_ARGUMENT if the object is not shipped, UNILOG_READ_ONLY if this
// host is not its leader, and UNILOG_OUTCOME_UNKNOWN if the object was replaced after this handle wrote to
// it.
int unilog_wait_shipped(unilog_handle* handle, uint64_t timeout_ns);

// Following an object. A watch and a subscriber take no slot, and each is for one thread at a time. A forked
// child may go on using them. Once the object is removed or replaced, they fail with UNILOG_CLOSED.

typedef struct unilog_watch unilog_watch;

// Opens a watch, which has a descriptor for poll and epoll that says when an existing object has changed. It
// runs one thread, with all signals blocked. It waits and fails as `unilog_open` does with a null `type`.
int unilog_watch_open(const char* name, const unilog_options* options, unilog_watch** watch);

// Frees the watch, closes its descriptor, and waits for its thread to end. Null is allowed.
void unilog_watch_close(unilog_watch* watch);

// Gives the descriptor, without waiting. It is readable at first, and then from the first entry after a
// reset, or when the object ends. Do not read or close it. A forked child that asks gets one of its own.
int unilog_watch_fd(unilog_watch* watch, int* fd);

// Makes the descriptor quiet. Call this first and look at the object afterwards, and no change is missed. It
// waits only to attach again after a fork or a move to a new segment.
int unilog_watch_reset(unilog_watch* watch);

typedef struct unilog_subscriber unilog_subscriber;

// One call in an entry. For an outcome, `arguments` holds the encoded response and then the update.
typedef struct unilog_logged_call {
  const unilog_method* method;
  unilog_bytes arguments;
} unilog_logged_call;

#define UNILOG_NO_POSITION UINT64_MAX

// One entry of the log. The library owns it, and may add fields at its end.
typedef struct unilog_entry {
  uint64_t position;
  uint64_t decides;  // for the outcome that counts, the position of its invocation; else UNILOG_NO_POSITION
  int64_t time_ns;   // since 1970, by the writer's clock; 0 if it logged none
  uint32_t client;   // the writer's slot
  // Several for a batch. None for a tick of the clock, an outcome that lost, or a choice that threw.
  uint32_t call_count;
  const unilog_logged_call* calls;
} unilog_entry;

// Opens a subscriber, which reads every entry in order from position `from`, or with UNILOG_NO_POSITION from
// the next write. It opens or creates the object, and waits and fails, as `unilog_open` does.
int unilog_subscriber_open(const char* name, const char* type, uint64_t from, const unilog_options* options,
                           unilog_subscriber** subscriber);

// Frees the subscriber, without waiting. Null is allowed.
void unilog_subscriber_close(unilog_subscriber* subscriber);

// Gives the next entry, which lasts until the following call on this subscriber. It sleeps until there is
// one, or returns UNILOG_TIMEOUT. It fails with UNILOG_GAP where entries are no longer kept; the position is
// then past them, and the subscriber can go on.
int unilog_subscriber_next(unilog_subscriber* subscriber, uint64_t timeout_ns, const unilog_entry** entry);

// Gives the position of the entry that comes next. It never waits.
int unilog_subscriber_position(const unilog_subscriber* subscriber, uint64_t* position);

// The commonest types, with no encoding. On a handle of another type these return UNILOG_TYPE_MISMATCH. A
// returned value has a zero byte after its end, and null `data` if there is none.

// A write that gives the new value. Overflow is UNILOG_REJECTED, and changes nothing.
int unilog_counter_add(unilog_handle* handle, int64_t amount, int64_t* value);

// A read that gives the value.
int unilog_counter_get(unilog_handle* handle, int64_t* value);

// A posted write that stores the value, and takes away the key's expiry.
int unilog_kv_put(unilog_handle* handle, unilog_bytes key, unilog_bytes value);

// A write that stores the value only if the key is missing. The key then goes after `ttl_ms` milliseconds, or
// never if that is 0. `*changed` is 1 if it was stored, and otherwise 0.
int unilog_kv_put_if_absent(unilog_handle* handle, unilog_bytes key, unilog_bytes value, uint64_t ttl_ms,
                            int* changed);

// A read that gives the value. A missing key is UNILOG_OK with null `data`.
int unilog_kv_get(unilog_handle* handle, unilog_bytes key, unilog_bytes* value);

// A write that removes the key. `*changed` is 1 if it was there, and otherwise 0.
int unilog_kv_del(unilog_handle* handle, unilog_bytes key, int* changed);

// A write that adds to decimal text, from 0 for a missing key, and gives the sum. Overflow, or a value that
// is no number, is UNILOG_REJECTED, and changes nothing.
int unilog_kv_incr(unilog_handle* handle, unilog_bytes key, int64_t amount, int64_t* value);

// A write like unilog_kv_incr that gives the sum. A key that it makes goes after `ttl_ms` milliseconds, or
// never if that is 0. A key that is there keeps whatever expiry it has.
int unilog_kv_incr_for(unilog_handle* handle, unilog_bytes key, int64_t amount, uint64_t ttl_ms,
                       int64_t* value);

// A write that stores `desired` only if the key has the value `expected`. `*changed` is 1 if it did, and
// otherwise 0.
int unilog_kv_cas(unilog_handle* handle, unilog_bytes key, unilog_bytes expected, unilog_bytes desired,
                  int* changed);

// A posted write that removes every key in one step.
int unilog_kv_clear(unilog_handle* handle);

// A read that gives the number of keys.
int unilog_kv_size(unilog_handle* handle, uint64_t* size);

// A posted write that adds the value. One that is too large for the log is copied into a loan, and so can
// also wait and fail as `unilog_loan` does.
int unilog_queue_push(unilog_handle* handle, unilog_bytes value);

// A write that removes and gives the oldest value. It sleeps up to `timeout_ns` while the queue is empty, and
// then returns UNILOG_OK with null `data`.
int unilog_queue_pop(unilog_handle* handle, uint64_t timeout_ns, unilog_bytes* value);

// A read that gives the number of values.
int unilog_queue_size(unilog_handle* handle, uint64_t* size);

// Gives the number under which a state can tie something to this handle's life, as unilog::ClientId. It does
// not wait.
int unilog_client(unilog_handle* handle, uint64_t* client);

// Payloads, for a queue or a work queue. What payload.hpp says of loans and views holds for buffers.

// A loan, which is writable, or a view, which is not.
typedef struct unilog_buffer unilog_buffer;

// Gives a buffer in shared memory to fill and push. While the budget or shared memory is used up it waits for
// `timeout_ns`, and then fails with UNILOG_LOG_FULL. A size that can never fit is UNILOG_TOO_LARGE.
int unilog_loan(unilog_handle* handle, size_t size, uint64_t timeout_ns, unilog_buffer** loan);

// Returns the address of the bytes. It never waits.
void* unilog_buffer_data(const unilog_buffer* buffer);

// Returns the number of bytes. It never waits.
size_t unilog_buffer_size(const unilog_buffer* buffer);

// Frees a buffer. Every buffer needs this, a pushed loan too. For the view of a payload, and for a loan that
// was pushed with UNILOG_KEEP, it is a write on the handle and can wait. It may come after `unilog_close`.
// Null is allowed.
void unilog_buffer_release(unilog_buffer* buffer);

// With this flag, a pushed loan's memory is not used again before the loan is released. Without it, the bytes
// must not be touched after the push.
enum { UNILOG_KEEP = 1 };

// A posted write that adds the loan's bytes as a value, without copying them, and spends the loan.
int unilog_queue_push_loan(unilog_handle* handle, unilog_buffer* loan, uint32_t flags);

// As `unilog_queue_pop`, but it gives a view, or null, and does not copy a payload.
int unilog_queue_pop_view(unilog_handle* handle, uint64_t timeout_ns, unilog_buffer** view);

// A work queue, whose type is named "workqueue". work_queue.hpp has its rules.

// Start from UNILOG_JOB_OPTIONS_INIT.
typedef struct unilog_job_options {
  uint32_t size;        // of this struct
  int32_t priority;     // a higher one goes first
  uint64_t delay_ms;    // until the job is ready
  unilog_bytes id;      // drops duplicates; none if `data` is null
  uint64_t timeout_ns;  // for a full queue and a used-up budget; 0 for the handle's
} unilog_job_options;

#define UNILOG_JOB_OPTIONS_INIT \
  { sizeof(unilog_job_options), 0, 0, {NULL, 0}, 0 }

// One delivery of a job. Release its `value` with `unilog_buffer_release`.
typedef struct unilog_job {
  uint64_t receipt;   // names this delivery; 0 if there was no job
  uint32_t attempts;  // 1 the first time
  unilog_buffer* value;
} unilog_job;

// How many jobs are in each state.
typedef struct unilog_job_counts {
  uint64_t ready;
  uint64_t reserved;
  uint64_t delayed;
  uint64_t dead;
  int64_t oldest_ns;  // when the oldest ready job was pushed, since 1970; or 0
} unilog_job_counts;

// Changes the limits that are not null, for every user of the object; 0 means none. It is a write only if one
// differs.
int unilog_work_set_limits(unilog_handle* handle, const uint32_t* max_attempts, const uint64_t* max_length);

// A write that adds a job. `*added` is 0 if its id is a duplicate, and otherwise 1. It waits while the queue
// is full, and then fails with UNILOG_TIMEOUT and no effect. `options` may be null.
int unilog_work_push(unilog_handle* handle, unilog_bytes value, const unilog_job_options* options,
                     int* added);

// As `unilog_work_push` for the loan's bytes, which it does not copy. The loan is spent unless this fails.
int unilog_work_push_loan(unilog_handle* handle, unilog_buffer* loan, uint32_t flags,
                          const unilog_job_options* options, int* added);

// A write that takes the next ready job for `lease_ms`. It sleeps up to `timeout_ns` until there is one, and
// then returns UNILOG_OK with a receipt of 0.
int unilog_work_reserve(unilog_handle* handle, uint64_t timeout_ns, uint64_t lease_ms, unilog_job* job);

// A write that finishes the job. Here and in the next two, `*held` is 0 if the delivery has lost its job or
// has been answered, and nothing changes then.
int unilog_work_ack(unilog_handle* handle, uint64_t receipt, int* held);

// A write that gives the job back, to be ready after the delay.
int unilog_work_release(unilog_handle* handle, uint64_t receipt, uint64_t delay_ms, int* held);

// A write that makes the lease end `lease_ms` from now.
int unilog_work_extend(unilog_handle* handle, uint64_t receipt, uint64_t lease_ms, int* held);

// Sleeps until no job is ready, delayed or reserved, or returns UNILOG_TIMEOUT.
int unilog_work_join(unilog_handle* handle, uint64_t timeout_ns);

// A read that gives the number of jobs in each state.
int unilog_work_counts(unilog_handle* handle, unilog_job_counts* counts);

// Reads the dead letters, and then calls `visit` for each in the order of their pushes. A value lasts until
// `visit` returns.
int unilog_work_dead(unilog_handle* handle,
                     void (*visit)(void* data, uint64_t number, uint32_t attempts, unilog_bytes value),
                     void* data);

// A write that makes the dead letter of that number, or with 0 every one, a ready job with no attempts. It
// gives how many there were.
int unilog_work_retry(unilog_handle* handle, uint64_t number, uint64_t* count);

// As `unilog_work_retry`, but it removes them for good.
int unilog_work_discard(unilog_handle* handle, uint64_t number, uint64_t* count);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
