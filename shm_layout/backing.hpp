// Puts memory behind parts of a lazily backed segment, and takes it away.
//
// Any access to a hole, even a read, makes the kernel find a page, and is a SIGBUS if shared memory is full.
// So these hold in a segment whose `Header::backed` is not 0:
//  1. Cells are backed as far as a search for the tail can read, and are never given back.
//  2. A chunk is backed unless its owner word is 0 or has the flag kUnbacked.
//  3. A size or link that leads to another page is followed only after it has been validated.
//  4. Who reads a node shows an epoch in its slot, and then sees that the floor has not passed the node. The
//     keeper raises the floor, and then sees no such epoch, before it gives the node's memory back.
#pragma once

#include <chrono>
#include <cstddef>

namespace unilog::shm {

// These two are defined by backing.cpp, or by the simulator.

// Backs every page that the range touches, and keeps their contents. False if there is no memory.
bool back_memory(void* begin, std::size_t size);
// Frees the pages that lie wholly within the range.
void release_memory(void* begin, std::size_t size);

// Whether the kernel can do both, as Linux can from 5.14. It tries them on a page of a segment that holds
// nothing yet.
bool can_back_lazily(void* page);

#ifdef UNILOG_SIMULATION
inline constexpr std::size_t kSmallestPage = 32;
inline constexpr std::chrono::milliseconds kIdleBeforeRelease{2};
#else
inline constexpr std::size_t kSmallestPage = 4096;
inline constexpr std::chrono::milliseconds kIdleBeforeRelease{3000};
#endif

}  // namespace unilog::shm
