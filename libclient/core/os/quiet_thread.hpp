// Starts threads that take no signal.
#pragma once

#include <csignal>
#include <system_error>
#include <thread>

#include "libclient/core/os/system.hpp"

namespace unilog::detail {

// A new thread starts with its maker's mask, so there is no moment at which it could take a signal. If it
// cannot start, this throws Error with `failure` and the cause.
template <class Run>
std::thread start_quiet_thread(const char* failure, Run run) {
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  std::thread thread;
  int error = 0;
  try {
    thread = std::thread(run);
  } catch (const std::system_error& refusal) {
    error = refusal.code().value();
  }
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  if (error != 0) throw_errno(failure, error);
  return thread;
}

}  // namespace unilog::detail
