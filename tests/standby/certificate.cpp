#include "tests/standby/certificate.hpp"

#include "tests/support/skip.hpp"

namespace unilog::test {

bool can_certify() {
  if (run({"openssl", "version"}).status == 0) return true;
  SKIP("openssl is not installed");
  return false;
}

std::string certify(const Sandbox& files, const std::string& name) {
  REQUIRE(run({"openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
               "-subj", "/CN=" + name, "-addext", "subjectAltName=IP:127.0.0.1", "-keyout",
               files.scratch(name + ".key"), "-out", files.scratch(name + ".pem")})
              .status == 0);
  return files.scratch(name + ".pem");
}

}  // namespace unilog::test
