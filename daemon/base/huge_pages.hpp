// Huge pages for files in shared memory.
//
// One costs a fraction of what as many small pages do to allocate, to map into each process and to look up.
// Few hosts give them to /dev/shm by themselves, but from Linux 6.1 a process may ask for each one.
#pragma once

#include <cstdint>

namespace unilog::daemon {

// Tries to put huge pages behind those that lie wholly in this part of the file, which is made that long
// first. The contents stay. It promises nothing, so the caller must still allocate the memory. It does
// nothing on a host whose transparent huge pages are switched off.
void ask_for_huge_pages(int fd, std::uint64_t offset, std::uint64_t size);

}  // namespace unilog::daemon
