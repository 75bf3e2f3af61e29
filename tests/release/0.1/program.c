// Uses every function of the C interface. It needs a daemon with the plugin in $UNILOG_DIR.
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unilog/unilog.h>
#include <unistd.h>

#define EXPECT(condition) expect(condition, #condition, __LINE__)
#define OK(call) EXPECT((call) == UNILOG_OK)
#define BYTES(literal) ((unilog_bytes){literal, sizeof(literal) - 1})
#define MINUTE 60000000000ULL

static void expect(int holds, const char* text, int line) {
  if (holds) return;
  fprintf(stderr, "program.c:%d: this does not hold: %s (%s)\n", line, text, unilog_message());
  exit(1);
}

static int same(unilog_bytes a, unilog_bytes b) {
  return a.data != NULL && a.size == b.size && memcmp(a.data, b.data, a.size) == 0;
}

static unilog_handle* open_small(const char* name, const char* type, uint32_t flags) {
  unilog_options options = UNILOG_OPTIONS_INIT;
  unilog_handle* handle = NULL;
  options.flags = flags;
  options.log_size = 1 << 20;
  OK(unilog_open(name, type, &options, &handle));
  return handle;
}

static void constants(void) {
  const int codes[] = {
      UNILOG_OK,        UNILOG_INVALID_ARGUMENT, UNILOG_NOT_FOUND,       UNILOG_EXISTS,
      UNILOG_NO_DAEMON, UNILOG_PERMISSION,       UNILOG_TYPE_MISMATCH,   UNILOG_VERSION_MISMATCH,
      UNILOG_NO_SLOT,   UNILOG_LOG_FULL,         UNILOG_TOO_LARGE,       UNILOG_REJECTED,
      UNILOG_READ_ONLY, UNILOG_TIMEOUT,          UNILOG_OUTCOME_UNKNOWN, UNILOG_GAP,
      UNILOG_IN_USE,    UNILOG_DAMAGED,          UNILOG_FAILED,          UNILOG_CLOSED,
      UNILOG_SYSTEM};
  for (int i = 0; i <= 20; ++i) EXPECT(codes[i] == i);
  EXPECT(strchr(unilog_version(), '.') != NULL);
}

// The options end at a guard page, so a library that reads past them crashes.
static void every_option(void) {
  const size_t page = (size_t)sysconf(_SC_PAGESIZE);
  char* const pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  EXPECT(pages != MAP_FAILED && mprotect(pages + page, page, PROT_NONE) == 0);
  unilog_options* const options = (unilog_options*)(pages + page) - 1;
  *options = (unilog_options)UNILOG_OPTIONS_INIT;
  options->flags = UNILOG_OPEN_THREADS;
  options->dir = getenv("UNILOG_DIR");
  options->timeout_ns = MINUTE;
  options->log_size = 2 << 20;
  options->retain = 3 << 20;
  options->max_clients = 5;
  options->mode = 0640;
  options->durability = UNILOG_DURABILITY_SYNC;

  unilog_handle* counter = NULL;
  const unilog_info* info = NULL;
  int64_t value = 0;
  OK(unilog_open("named", "counter", options, &counter));
  OK(unilog_describe(counter, &info));
  EXPECT(strcmp(info->name, "named") == 0 && info->dir[0] == '/' && strcmp(info->type, "counter") == 0);
  EXPECT(info->type_version == 1 && info->method_count >= 2);
  EXPECT(info->durability == UNILOG_DURABILITY_SYNC && info->flags == UNILOG_OPEN_THREADS);
  EXPECT(unilog_counter_add(counter, -7, &value) == UNILOG_OK && value == -7);
  OK(unilog_counter_add(counter, 9, NULL));
  OK(unilog_flush(counter));
  unilog_close(counter);
  EXPECT(system("unilog stat --json named | grep '\"log_size\":2097152' | grep '\"retain\":3145728' |"
                "grep '\"max_clients\":5' | grep -q '\"mode\":\"0640\"'") == 0);

  OK(unilog_open("named", NULL, NULL, &counter));
  EXPECT(unilog_counter_get(counter, &value) == UNILOG_OK && value == 2);
  unilog_close(counter);
}

static void kv(const char* name, uint32_t flags) {
  unilog_handle* const kv = open_small(name, "kv", flags);
  const unilog_bytes key = unilog_text("ada");
  unilog_bytes value;
  int64_t number = 0;
  uint64_t size = 0;
  int changed = 0;
  EXPECT(unilog_kv_get(kv, key, &value) == UNILOG_OK && value.data == NULL);
  OK(unilog_kv_put(kv, key, BYTES("a\0b")));
  EXPECT(unilog_kv_get(kv, key, &value) == UNILOG_OK && same(value, BYTES("a\0b")) && value.data[3] == 0);
  EXPECT(unilog_kv_incr(kv, key, 1, &number) == UNILOG_REJECTED);
  EXPECT(unilog_kv_cas(kv, key, BYTES("a\0b"), BYTES("40"), &changed) == UNILOG_OK && changed == 1);
  EXPECT(unilog_kv_incr(kv, key, 2, &number) == UNILOG_OK && number == 42);
  EXPECT(unilog_kv_size(kv, &size) == UNILOG_OK && size == 1);

  unilog_handle* const viewer = open_small(name, "kv", UNILOG_OPEN_READ_ONLY);
  EXPECT(unilog_kv_get(viewer, key, &value) == UNILOG_OK && same(value, BYTES("42")));
  EXPECT(unilog_kv_put(viewer, key, key) == UNILOG_READ_ONLY);
  unilog_close(viewer);

  EXPECT(unilog_kv_del(kv, key, &changed) == UNILOG_OK && changed == 1);
  EXPECT(unilog_kv_del(kv, key, &changed) == UNILOG_OK && changed == 0);
  unilog_close(kv);
}

static void queue(void) {
  unilog_handle* const queue = open_small("queue", "queue", 0);
  unilog_bytes value;
  uint64_t number = 1;
  EXPECT(unilog_position(queue, &number) == UNILOG_OK && number == 0);
  EXPECT(unilog_wait(queue, 0, 1000) == UNILOG_TIMEOUT);
  OK(unilog_queue_push(queue, BYTES("job")));
  OK(unilog_wait(queue, 0, UNILOG_FOREVER));
  EXPECT(unilog_queue_size(queue, &number) == UNILOG_OK && number == 1);
  EXPECT(unilog_queue_pop(queue, MINUTE, &value) == UNILOG_OK && same(value, BYTES("job")));
  EXPECT(unilog_queue_pop(queue, 1000, &value) == UNILOG_OK && value.data == NULL);
  EXPECT(unilog_wait_shipped(queue, 1000) == UNILOG_INVALID_ARGUMENT);
  EXPECT(unilog_counter_add(queue, 1, NULL) == UNILOG_TYPE_MISMATCH);
  unilog_close(queue);
}

// A program may keep a method's index and its schemas. Further methods may follow these.
static void methods(const char* type, const char* expected) {
  unilog_handle* const handle = open_small(type, type, 0);
  const unilog_info* info = NULL;
  char all[1024] = "";
  OK(unilog_describe(handle, &info));
  for (uint32_t i = 0; i < info->method_count && strlen(all) < strlen(expected); ++i) {
    const unilog_method* method = NULL;
    OK(unilog_describe_method(handle, i, &method));
    const size_t used = strlen(all);
    snprintf(all + used, sizeof all - used, "%s%s%s%c ", method->name, method->arguments, method->response,
             method->kind == UNILOG_METHOD_READ    ? '.'
             : method->kind == UNILOG_METHOD_WRITE ? '!'
                                                   : '*');
  }
  expect(strcmp(all, expected) == 0, all, __LINE__);
  unilog_close(handle);
}

static void encoded_calls(void) {
  unilog_handle* const orchard = open_small("orchard", "orchard", 0);
  const unilog_method* method = NULL;
  uint32_t plant = 0;
  uint32_t pick = 0;
  unilog_bytes response;
  OK(unilog_find_method(orchard, "plant", &plant));
  OK(unilog_find_method(orchard, "pick", &pick));
  EXPECT(unilog_find_method(orchard, "fell", &pick) == UNILOG_INVALID_ARGUMENT);
  EXPECT(unilog_describe_method(orchard, 10, &method) == UNILOG_OK && method->kind == UNILOG_METHOD_DECIDED);

  const unilog_bytes two_pears = BYTES("\4pear\2\0\0\0");
  OK(unilog_post(orchard, plant, two_pears));
  OK(unilog_try_post(orchard, plant, two_pears));
  OK(unilog_call(orchard, plant, two_pears, &response));
  EXPECT(same(response, BYTES("\6\0\0\0\0\0\0\0")));
  EXPECT(unilog_call(orchard, plant, BYTES("\4pear"), NULL) == UNILOG_INVALID_ARGUMENT);

  const unilog_invocation calls[] = {{plant, BYTES("\4pear\0\0\0\0")}, {plant, two_pears}};
  unilog_result results[2];
  OK(unilog_batch(orchard, calls, 2, NULL));
  OK(unilog_batch(orchard, calls, 2, results));
  EXPECT(results[0].code == UNILOG_REJECTED && same(results[0].bytes, BYTES("plant at least one")));
  EXPECT(results[1].code == UNILOG_OK && same(results[1].bytes, BYTES("\12\0\0\0\0\0\0\0")));
  unilog_close(orchard);
}

static void failures(void) {
  unilog_options options = UNILOG_OPTIONS_INIT;
  unilog_handle* handle = NULL;
  options.flags = UNILOG_OPEN_EXISTING;
  EXPECT(unilog_open("missing", "kv", &options, &handle) == UNILOG_NOT_FOUND);
  EXPECT(strstr(unilog_message(), "missing") != NULL);
  EXPECT(unilog_open("queue", "kv", &options, &handle) == UNILOG_TYPE_MISMATCH);
  EXPECT(unilog_open("a/b", "kv", NULL, &handle) == UNILOG_INVALID_ARGUMENT);
  unilog_close(NULL);
}

int main(void) {
  constants();
  every_option();
  kv("local", 0);
  kv("remote", UNILOG_OPEN_REMOTE);
  queue();
  methods("counter", "add(q)q! get()q. ");
  methods("kv",
          "put(ss)n! get(s)os. del(s)?! incr(soq)q! cas(sss)?! size()Q. putex(ssq)n! expire(sq)?! ttl(s)oq! "
          "keys(osoQ)ls. ");
  methods("queue", "push(s)n! pop()os! size()Q. ");
  methods("stack", "push(s)n! pop()os! size()Q. ");
  methods("set", "add(s)?! remove(s)?! contains(s)?. take()os! size()Q. ");
  methods("consensus", "propose(ss)s! get(s)os. ");
  methods("lease", "acquire(ssq)oQ! renew(sQq)?! release(sQ)?! holder(s)o(sQq). ");
  methods("ratelimit", "acquire(sIqoIoI)(?Iq)! reset(s)n! size()Q. ");
  encoded_calls();
  failures();
  puts("passed");
  return 0;
}
