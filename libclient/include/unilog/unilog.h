// The C interface of libunilog. docs/bindings.md has an example.
//
// Caveats first:
//  - One thread at a time uses a handle, unless it was opened with UNILOG_OPEN_THREADS. Not from a signal
//    handler.
//  - Bytes that a function returns belong to the library, and last until the same thread's next call.
//  - A write waits while the log is full, and under `sync` durability for the disk; both up to the timeout.
// A forked child may go on using a handle; it gets a slot of its own.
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

// The cause and the remedy of this thread's last failure. Never null.
const char* unilog_message(void);

// The library's release, such as "0.2.0".
const char* unilog_version(void);

typedef struct unilog_bytes {
  const char* data;
  size_t size;
} unilog_bytes;

static inline unilog_bytes unilog_text(const char* text) {
  const unilog_bytes bytes = {text, text ? strlen(text) : 1};  // a null text is refused where it is used
  return bytes;
}

// Opening

enum {
  UNILOG_OPEN_EXISTING = 1,   // a missing object is an error, and is not created
  UNILOG_OPEN_READ_ONLY = 2,  // maps the object read-only and takes no slot; it never creates
  UNILOG_OPEN_REMOTE = 4,     // no replica: the keeper answers
  UNILOG_OPEN_THREADS = 8     // threads may share the handle, under a process-local mutex
};

enum { UNILOG_DURABILITY_MEMORY, UNILOG_DURABILITY_ASYNC, UNILOG_DURABILITY_SYNC };

// Start from UNILOG_OPTIONS_INIT. Zero is the default of every field, also of those that later releases add.
typedef struct unilog_options {
  uint32_t size;        // of this struct
  uint32_t flags;       // UNILOG_OPEN_*
  const char* dir;      // the instance: $UNILOG_DIR, else the user's default
  uint64_t timeout_ns;  // for room, the disk and the daemon: 30 s
  // The rest is unilog::Settings, for an object that is created. One that exists is refused with
  // UNILOG_SETTINGS_MISMATCH if it is less durable than `durability`, or if its mode allows more than `mode`.
  uint64_t log_size;
  uint64_t retain;
  uint32_t max_clients;
  uint32_t mode;
  uint32_t durability;
  uint32_t reserved;
} unilog_options;

#define UNILOG_OPTIONS_INIT \
  { sizeof(unilog_options), 0, NULL, 0, 0, 0, 0, 0, 0, 0 }

typedef struct unilog_handle unilog_handle;

// Opens an object of the named type; the daemon creates it if it is missing. With a null `type`, an existing
// object of any type is opened. A built-in type gets a replica, and a plugin's is always remote. `options`
// may be null.
int unilog_open(const char* name, const char* type, const unilog_options* options, unilog_handle** handle);

// Gives the slot back. No other thread may be using the handle. Null is allowed.
void unilog_close(unilog_handle* handle);

// Describing. The library owns these structs, and may add fields at their ends. They last as long as the
// handle.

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

typedef struct unilog_method {
  const char* name;
  const char* arguments;  // the schema of a tuple; docs/formats.md gives the letters and the encoding
  const char* response;
  uint32_t kind;
} unilog_method;

int unilog_describe(const unilog_handle* handle, const unilog_info** info);
int unilog_describe_method(const unilog_handle* handle, uint32_t index, const unilog_method** method);
int unilog_find_method(const unilog_handle* handle, const char* name, uint32_t* index);

// Fills in the fields of `settings` from `log_size` on with what the object has now. Start from
// UNILOG_OPTIONS_INIT.
int unilog_get_settings(unilog_handle* handle, unilog_options* settings);

// Any method, by its encoded arguments, which are checked against its schema. Here and below, a pointer for a
// result may be null if the result is not wanted.

// What the method throws is UNILOG_REJECTED.
int unilog_call(unilog_handle* handle, uint32_t method, unilog_bytes arguments, unilog_bytes* response);

// A write whose response, or exception, is not wanted. It replays nothing.
int unilog_post(unilog_handle* handle, uint32_t method, unilog_bytes arguments);

// The same, but UNILOG_LOG_FULL at once if there is no room.
int unilog_try_post(unilog_handle* handle, uint32_t method, unilog_bytes arguments);

typedef struct unilog_invocation {
  uint32_t method;
  unilog_bytes arguments;
} unilog_invocation;

typedef struct unilog_result {
  int code;            // UNILOG_OK or UNILOG_REJECTED
  unilog_bytes bytes;  // the response, or the exception's message
} unilog_result;

// Calls that take one position of the log: all happen or none, in order, with nothing in between. One that
// throws does not undo the others. `results` has room for `count`; if it is null, the batch is posted.
int unilog_batch(unilog_handle* handle, const unilog_invocation* calls, size_t count, unilog_result* results);

// Waiting

#define UNILOG_FOREVER UINT64_MAX

// Lets the calling thread end its waits early, for example after a signal. While the thread waits in any
// function, `stop(data)` is called about five times a second, and if it returns anything but 0 the wait ends
// as if its time had run out. `stop` must not use the handle that waits. A null `stop` turns this off.
void unilog_stop_waiting_if(int (*stop)(void* data), void* data);

// The number of entries so far.
int unilog_position(unilog_handle* handle, uint64_t* position);

// Sleeps until there are more than `position` entries, or returns UNILOG_TIMEOUT. A signal does not end it.
int unilog_wait(unilog_handle* handle, uint64_t position, uint64_t timeout_ns);

// Waits until every write so far is in the journal, and on disk if the object is `async` or `sync`.
int unilog_flush(unilog_handle* handle);

// Waits until every write so far is in the standby's stream. After UNILOG_TIMEOUT the writes stand, and are
// shipped later. UNILOG_READ_ONLY once this host is not the leader; UNILOG_INVALID_ARGUMENT without a
// standby.
int unilog_wait_shipped(unilog_handle* handle, uint64_t timeout_ns);

// The commonest types, with no encoding. On a handle of another type these return UNILOG_TYPE_MISMATCH. A
// returned value has a zero byte after its end, and null `data` if there is none.

int unilog_counter_add(unilog_handle* handle, int64_t amount, int64_t* value);
int unilog_counter_get(unilog_handle* handle, int64_t* value);

int unilog_kv_put(unilog_handle* handle, unilog_bytes key, unilog_bytes value);
int unilog_kv_get(unilog_handle* handle, unilog_bytes key, unilog_bytes* value);
int unilog_kv_del(unilog_handle* handle, unilog_bytes key, int* changed);
int unilog_kv_incr(unilog_handle* handle, unilog_bytes key, int64_t amount, int64_t* value);
int unilog_kv_cas(unilog_handle* handle, unilog_bytes key, unilog_bytes expected, unilog_bytes desired,
                  int* changed);
int unilog_kv_size(unilog_handle* handle, uint64_t* size);

int unilog_queue_push(unilog_handle* handle, unilog_bytes value);
// Sleeps up to the timeout while the queue is empty.
int unilog_queue_pop(unilog_handle* handle, uint64_t timeout_ns, unilog_bytes* value);
int unilog_queue_size(unilog_handle* handle, uint64_t* size);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
