// The keeper's storage error, as the segment's notice shows it.
//
// In a live log it is the whole notice. A read-only log's notice says why it takes no writes, and the error
// comes after the zero byte that ends this reason, so a program that wants only the reason need not know.
#pragma once

#include <cstring>
#include <string>
#include <string_view>

#include "shm_layout/log.hpp"

namespace unilog::shm {

inline std::string storage_error(const Log& log) {
  const Status status = log.header().status.load();
  if (status != Status::read_only) return status == Status::live ? log.notice() : "";
  char text[sizeof(Header::notice) + 2] = {};
  copy_bytes(text, log.header().notice, sizeof(Header::notice));
  return text + std::strlen(text) + 1;
}

// For the keeper. A new reason wipes the error out, so it says this again for as long as the error lasts.
inline void show_storage_error(const Log& log, std::string_view error) {
  if (storage_error(log) == error) return;
  const Status status = log.header().status.load();
  if (status == Status::live) log.set_notice(error);
  if (status != Status::read_only) return;
  const std::size_t start = log.notice().size() + 1;
  if (start >= sizeof(Header::notice)) return;
  std::string rest(error.substr(0, sizeof(Header::notice) - start - 1));
  rest.resize(sizeof(Header::notice) - start);
  copy_bytes(log.header().notice + start, rest.data(), rest.size());
}

}  // namespace unilog::shm
