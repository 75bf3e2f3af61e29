#include <iostream>
#include <string>
#include <unilog/kv.hpp>

int main(int argc, char** argv) {
  if (argc < 2) {
    std::cerr << "usage: worker NAME [JOBS]\n";
    return 2;
  }
  const std::string name = argv[1];
  const long jobs = argc > 2 ? std::stol(argv[2]) : -1;  // with no number, it never stops

  unilog::Kv score{"score"};
  unilog::Batch<unilog::Kv::State> job;
  job.add<&unilog::Kv::State::incr>(name, 1);
  job.add<&unilog::Kv::State::incr>("total", 1);

  for (long done = 0; done != jobs; ++done) score.call(job);
  std::cout << name << " did " << jobs << " jobs\n";
}
