// Uses the C interface as a C99 program would, on the instance in $UNILOG_DIR.
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unilog/unilog.h>
#include <unistd.h>

#define CHECK(condition) check(condition, #condition, __LINE__)
#define OK(call) CHECK((call) == UNILOG_OK)
#define INVALID(call) CHECK((call) == UNILOG_INVALID_ARGUMENT)
#define SAYS(part) CHECK(strstr(unilog_message(), part) != NULL)

static void check(int holds, const char* condition, int line) {
  if (holds) return;
  fprintf(stderr, "line %d: %s (last message: %s)\n", line, condition, unilog_message());
  _exit(1);
}

static int is(unilog_bytes bytes, const char* text) {
  return bytes.data != NULL && bytes.size == strlen(text) && strcmp(bytes.data, text) == 0;
}

static unilog_bytes bytes_at(const void* data, size_t size) {
  const unilog_bytes bytes = {data, size};
  return bytes;
}

static int64_t number_in(unilog_bytes bytes) {
  int64_t number = 0;
  CHECK(bytes.size == sizeof number);
  memcpy(&number, bytes.data, sizeof number);
  return number;
}

static unilog_handle* open_small(const char* name, const char* type, uint32_t flags) {
  unilog_options options = UNILOG_OPTIONS_INIT;
  unilog_handle* handle = NULL;
  options.flags = flags;
  options.log_size = 1 << 20;
  options.max_clients = 8;
  OK(unilog_open(name, type, &options, &handle));
  return handle;
}

static void test_kv(uint32_t flags) {
  unilog_handle* kv = open_small("kv", "kv", flags);
  const unilog_bytes key = unilog_text("ada");
  unilog_bytes value;
  int64_t sum = 0;
  uint64_t size = 0;
  int changed = 0;
  OK(unilog_kv_get(kv, key, &value));
  CHECK(value.data == NULL);
  OK(unilog_kv_put(kv, key, unilog_text("")));
  OK(unilog_kv_get(kv, key, &value));
  CHECK(is(value, ""));
  CHECK(unilog_kv_incr(kv, key, 1, &sum) == UNILOG_REJECTED);
  SAYS("decimal");
  OK(unilog_kv_cas(kv, key, value, unilog_text("41"), &changed));
  CHECK(changed);
  OK(unilog_kv_incr(kv, key, 1, &sum));
  OK(unilog_kv_get(kv, key, &value));
  CHECK(sum == 42 && is(value, "42"));
  OK(unilog_kv_size(kv, &size));
  OK(unilog_kv_del(kv, key, &changed));
  CHECK(size == 1 && changed);
  OK(unilog_kv_del(kv, key, &changed));
  CHECK(!changed);

  const struct timespec pause = {0, 5000000};
  OK(unilog_kv_put_if_absent(kv, key, unilog_text("1"), 0, &changed));
  CHECK(changed);
  OK(unilog_kv_put_if_absent(kv, key, unilog_text("7"), 1, &changed));
  OK(unilog_kv_incr_for(kv, key, 2, 1, &sum));
  CHECK(!changed && sum == 3);
  OK(unilog_kv_put_if_absent(kv, unilog_text("brief"), key, 1, NULL));
  OK(unilog_kv_incr_for(kv, unilog_text("short"), 1, 1, NULL));
  OK(unilog_kv_incr_for(kv, unilog_text("endless"), 1, 0, NULL));
  OK(unilog_kv_incr_for(kv, unilog_text("long"), 1, 3600000, NULL));
  CHECK(unilog_kv_incr_for(kv, unilog_text("too long"), 1, UINT64_MAX, NULL) == UNILOG_REJECTED);
  nanosleep(&pause, NULL);
  OK(unilog_kv_size(kv, &size));
  CHECK(size == 3);
  OK(unilog_kv_clear(kv));
  OK(unilog_kv_size(kv, &size));
  CHECK(size == 0);
  OK(unilog_flush(kv));
  unilog_close(kv);
}

static void test_queue_across_fork(void) {
  unilog_handle* queue = open_small("queue", "queue", 0);
  unilog_bytes value;
  uint64_t position = 1;
  int status = 1;
  OK(unilog_queue_pop(queue, 1000000, &value));
  OK(unilog_position(queue, &position));
  CHECK(value.data == NULL && position == 0);
  CHECK(unilog_wait(queue, 0, 1000) == UNILOG_TIMEOUT);
  if (fork() == 0) _exit(unilog_queue_push(queue, unilog_text("job")));
  OK(unilog_queue_pop(queue, UNILOG_FOREVER, &value));
  CHECK(is(value, "job") && wait(&status) > 0 && status == 0);
  OK(unilog_wait(queue, 0, UNILOG_FOREVER));
  OK(unilog_queue_size(queue, &position));
  CHECK(position == 0);
  unilog_close(queue);
}

enum { kThreads = 3, kAdds = 200 };

static void* add_many(void* counter) {
  for (int64_t i = 0, last = 0, value = 0; i < kAdds; ++i, last = value) {
    OK(unilog_counter_add(counter, 1, &value));
    CHECK(value > last);
  }
  return NULL;
}

static void test_threads(const char* name, uint32_t flags) {
  unilog_handle* counter = open_small(name, "counter", flags | UNILOG_OPEN_THREADS);
  pthread_t threads[kThreads];
  int64_t value = 0;
  for (int i = 0; i < kThreads; ++i) CHECK(pthread_create(&threads[i], NULL, add_many, counter) == 0);
  for (int i = 0; i < kThreads; ++i) CHECK(pthread_join(threads[i], NULL) == 0);
  OK(unilog_counter_get(counter, &value));
  CHECK(value == kThreads * kAdds);
  unilog_close(counter);
}

static void test_plugin(void) {
  unilog_handle* mirror = open_small("mirror", "mirror", 0);
  const char five[9] = {5};  // and no second argument
  const char debt[9] = "\0\0\0\0\0\0\0\x80";
  const unilog_info* info = NULL;
  const unilog_method* method = NULL;
  unilog_invocation calls[3];
  unilog_result results[3];
  unilog_bytes response;
  uint32_t add = 0;
  OK(unilog_describe(mirror, &info));
  CHECK(strcmp(info->type, "mirror") == 0 && info->type_version == 3 && info->method_count == 4);
  CHECK(info->flags == UNILOG_OPEN_REMOTE);
  OK(unilog_find_method(mirror, "add", &add));
  OK(unilog_describe_method(mirror, add, &method));
  CHECK(strcmp(method->arguments, "(qoq)") == 0 && strcmp(method->response, "q") == 0);
  CHECK(method->kind == UNILOG_METHOD_WRITE);

  OK(unilog_post(mirror, add, bytes_at(five, 9)));
  OK(unilog_try_post(mirror, add, bytes_at(five, 9)));
  for (int i = 0; i < 3; ++i) {
    calls[i].method = add;
    calls[i].arguments = bytes_at(i == 1 ? debt : five, 9);
  }
  OK(unilog_batch(mirror, calls, 3, NULL));
  OK(unilog_batch(mirror, calls, 3, results));
  CHECK(number_in(results[0].bytes) == 25 && number_in(results[2].bytes) == 30);
  CHECK(results[0].code == UNILOG_OK && results[1].code == UNILOG_REJECTED && results[1].bytes.size == 8);

  calls[2].arguments.size = 8;
  INVALID(unilog_batch(mirror, calls, 3, results));
  INVALID(unilog_post(mirror, add, bytes_at(five, 8)));
  SAYS("(qoq)");
  INVALID(unilog_call(mirror, 4, bytes_at(NULL, 0), NULL));
  INVALID(unilog_call(mirror, 256 + add, bytes_at(five, 9), NULL));
  INVALID(unilog_find_method(mirror, "subtract", NULL));
  SAYS("numbers, nested, add, double");
  OK(unilog_call(mirror, add, bytes_at(five, 9), &response));
  CHECK(number_in(response) == 35);
  unilog_close(mirror);
}

static void test_refusals(void) {
  struct {
    unilog_options options;
    uint64_t later;
  } newer = {UNILOG_OPTIONS_INIT, 0};
  unilog_handle* kv = open_small("kv", NULL, UNILOG_OPEN_READ_ONLY);
  unilog_handle* other = kv;
  CHECK(unilog_kv_put(kv, unilog_text("k"), unilog_text("v")) == UNILOG_READ_ONLY);
  CHECK(unilog_counter_get(kv, NULL) == UNILOG_TYPE_MISMATCH);
  INVALID(unilog_kv_get(kv, unilog_text(NULL), NULL));
  INVALID(unilog_batch(kv, NULL, 1, NULL));
  INVALID(unilog_flush(NULL));
  INVALID(unilog_wait_shipped(NULL, 0));
  INVALID(unilog_wait_shipped(kv, UNILOG_FOREVER));
  SAYS("unilog ship kv");
  INVALID(unilog_kv_size(NULL, NULL));
  INVALID(unilog_open(NULL, "kv", NULL, &other));
  CHECK(other == NULL);
  INVALID(unilog_open("kv", "kv", NULL, NULL));
  INVALID(unilog_open("../kv", "kv", NULL, &other));
  CHECK(unilog_open("absent", NULL, NULL, &other) == UNILOG_NOT_FOUND);
  CHECK(unilog_open("absent", "nonesuch", NULL, &other) == UNILOG_TYPE_MISMATCH);
  CHECK(unilog_open("kv", "queue", NULL, &other) == UNILOG_TYPE_MISMATCH);
  CHECK(unilog_open("kv", "mirror", NULL, &other) == UNILOG_TYPE_MISMATCH);

  newer.options.size = 0;
  INVALID(unilog_open("kv", "kv", &newer.options, &other));
  newer.options.size = sizeof newer;
  newer.later = 1;
  INVALID(unilog_open("kv", "kv", &newer.options, &other));
  newer.later = 0;
  OK(unilog_open("kv", "kv", &newer.options, &other));
  unilog_close(other);
  unilog_close(kv);
  unilog_close(NULL);
}

static void test_following(void) {
  unilog_handle* counter = open_small("followed", "counter", 0);
  unilog_options options = UNILOG_OPTIONS_INIT;
  unilog_watch* watch = NULL;
  unilog_subscriber* feed = NULL;
  const unilog_entry* entry = NULL;
  struct pollfd changed = {-1, POLLIN, 0};
  uint64_t position = 0;

  CHECK(unilog_watch_open("absent", NULL, &watch) == UNILOG_NOT_FOUND);
  INVALID(unilog_watch_open(NULL, NULL, &watch));
  INVALID(unilog_watch_reset(NULL));
  INVALID(unilog_subscriber_next(NULL, 0, &entry));
  options.flags = UNILOG_OPEN_THREADS;
  INVALID(unilog_subscriber_open("followed", NULL, 0, &options, &feed));
  options.flags = UNILOG_OPEN_READ_ONLY;

  OK(unilog_watch_open("followed", NULL, &watch));
  OK(unilog_subscriber_open("followed", "counter", UNILOG_NO_POSITION, &options, &feed));
  OK(unilog_watch_fd(watch, &changed.fd));
  OK(unilog_watch_reset(watch));
  CHECK(poll(&changed, 1, 0) == 0);
  CHECK(unilog_subscriber_next(feed, 0, &entry) == UNILOG_TIMEOUT && entry == NULL);
  OK(unilog_counter_add(counter, 7, NULL));
  CHECK(poll(&changed, 1, 60000) == 1);
  OK(unilog_subscriber_next(feed, UNILOG_FOREVER, &entry));
  CHECK(entry->position == 0 && entry->decides == UNILOG_NO_POSITION && entry->call_count == 1);
  CHECK(strcmp(entry->calls[0].method->name, "add") == 0 && number_in(entry->calls[0].arguments) == 7);
  OK(unilog_subscriber_position(feed, &position));
  CHECK(position == 1);
  unilog_subscriber_close(feed);
  unilog_watch_close(watch);
  unilog_close(counter);
}

int main(void) {
  test_kv(0);
  test_kv(UNILOG_OPEN_REMOTE);
  test_queue_across_fork();
  test_threads("replica", 0);
  test_threads("remote", UNILOG_OPEN_REMOTE);
  test_plugin();
  test_refusals();
  test_following();
  puts(unilog_version());
  return 0;
}
