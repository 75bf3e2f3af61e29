// Does a number of reads, writes and writes with a response, for a test that counts system calls.
#include <unistd.h>

#include <unilog/kv.hpp>

int main(int argc, char** argv) {
  const int operations = argc > 1 ? std::stoi(argv[1]) : 0;
  unilog::Kv kv{"steady"};
  for (int i = 0; i < operations; i += 3) {
    const std::string key = std::to_string(i % 1000);
    kv.put(key, "41");
    if (kv.incr(key) != 42 || kv.get(key) != "42") return 1;
  }
  _exit(0);  // LeakSanitizer cannot run under a tracer
}
