#include "daemon/standby/options.hpp"

#include <unistd.h>

#include <cctype>

#include "daemon/standby/stream.hpp"
#include "libclient/core/os/system.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

NatsOptions checked(NatsOptions options) {
  const auto refuse = [](const char* why) { throw Error(Errc::invalid_argument, why); };
  if (!options.urls.empty()) require_nats();
  for (const std::string& url : options.urls) {
    if (url.find('@') != std::string::npos) {
      refuse(
          "a secret in --nats would show in every process list; use --nats-password-file or "
          "--nats-token-file");
    }
    // The client would take a missing host for this one.
    const std::size_t host = url.starts_with("nats://") ? 7 : url.starts_with("tls://") ? 6 : url.size();
    if (host == url.size() || url[host] == ':') refuse("--nats takes nats://HOST:PORT or tls://HOST:PORT");
  }
  const auto plain = [](unsigned char c) { return std::isalnum(c) != 0 || c == '-'; };
  if (options.prefix.empty() || options.prefix.size() > 32 ||
      !std::all_of(options.prefix.begin(), options.prefix.end(), plain)) {
    refuse("--nats-prefix takes 1 to 32 ASCII letters, digits and dashes");
  }
  if (options.node.size() > 100) refuse("--nats-node takes at most 100 bytes");
  for (const std::string& path : {options.credentials_file, options.password_file, options.token_file,
                                  options.ca_file, options.certificate_file, options.key_file}) {
    if (!path.empty() && access(path.c_str(), R_OK) != 0) throw_errno("cannot read " + path);
  }
  if (options.node.empty()) {
    char host[100] = {};
    gethostname(host, sizeof host - 1);
    options.node = host;
  }
  return options;
}

}  // namespace unilog::daemon
