// Forks the daemon's children, and says how they ended.
#pragma once

#include <sys/types.h>

#include "libclient/core/os/system.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

// Whatever is open now, but for `own`, belongs to plugins or to whoever started this process. Their code may
// use it in any child, so it stays open there.
void bequeath_descriptors(int own);

// Forks a child that dies with this process, and that keeps only the standard descriptors, the bequeathed
// ones and `keep`. Returns as fork does.
pid_t fork_child(const char* title, int keep);

// The same for a child that goes on with this process's work, and keeps every descriptor: a type's code may
// have opened any of them, and the locks must last for as long as the child can write.
pid_t fork_helper();

// Runs no destructor, but writes what a type's code has left in the buffers of stdio.
[[noreturn]] void end_child(int status);

// Raises the limit on open files as far as it goes, for this process and its children.
void allow_many_descriptors();

// "was killed by SIGSEGV", "exited with status 3"
std::string describe_exit(int wait_status);

}  // namespace unilog::daemon
