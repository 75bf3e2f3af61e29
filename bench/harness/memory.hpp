// Counting memory, in bytes. What has gone meanwhile, a process or a file, counts as nothing.
#pragma once

#include <sys/types.h>

#include <cstddef>
#include <filesystem>

namespace bench {

/// A process's resident anonymous memory and its page tables.
std::size_t private_bytes(pid_t process);

/// The same with its children. A page that they share since the fork counts once.
std::size_t family_bytes(pid_t process);

/// The blocks of a file, or of all files in a directory. Holes cost nothing.
std::size_t allocated_bytes(const std::filesystem::path& path);

/// The pages of a shared mapping that some process has touched.
std::size_t resident_bytes(char* mapping, std::size_t size);

}  // namespace bench
