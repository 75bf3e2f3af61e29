// Self-signed certificates for 127.0.0.1, each of which is its own authority.
#pragma once

#include "tests/support/sandbox.hpp"

namespace unilog::test {

// Marks the test as skipped if it cannot.
bool can_certify();

// Makes the scratch files NAME.pem and NAME.key, and returns the path of the first.
std::string certify(const Sandbox& files, const std::string& name);

}  // namespace unilog::test
