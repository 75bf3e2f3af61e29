// How a daemon reaches NATS. Secrets stay in their files until a standby process connects.
#pragma once

#include <string>
#include <vector>

namespace unilog::daemon {

struct NatsOptions {
  std::vector<std::string> urls;
  std::string credentials_file;
  std::string user;
  std::string password_file;
  std::string token_file;
  std::string ca_file;
  std::string certificate_file;
  std::string key_file;

  std::string prefix = "unilog";  // of streams and subjects
  std::string node;               // this host's name for the others
  int replicas = 1;
  int cpu_percent = 10;  // of one core, for each shipper while no handle waits for it
};

// Fills in the defaults. Throws Error(invalid_argument) for what could never work.
NatsOptions checked(NatsOptions options);

}  // namespace unilog::daemon
