#include "libclient/core/protocol/object_log.hpp"

#include <ctime>

#include "libclient/core/os/text.hpp"
#include "shm_layout/storage_error.hpp"

namespace unilog::detail {

std::chrono::nanoseconds time_since_boot() {
  timespec now{};
  clock_gettime(CLOCK_BOOTTIME, &now);
  return std::chrono::seconds{now.tv_sec} + std::chrono::nanoseconds{now.tv_nsec};
}

void ObjectLog::refuse(shm::Status status) const {
  const std::string notice = printable(log.notice());
  switch (status) {
    case shm::Status::read_only:
      throw Error(Errc::read_only, cat("object '", name, "' takes no writes: ", notice));
    case shm::Status::failed:
      throw Error(Errc::failed, cat("object '", name, "' has failed: ", notice));
    case shm::Status::moved:
      throw Moved(name);
    case shm::Status::removed:
      throw Error(Errc::closed, cat("object '", name, "' was removed; open it again to make a new one"));
    default:
      throw shm::Damaged("its status is impossible");
  }
}

void ObjectLog::refuse_clock() const {
  throw Error(clock_unknown->code(),
              cat("the clock of '", name, "' cannot be read: ", clock_unknown->what()));
}

std::string ObjectLog::keeper_advice() const {
  const bool read_only = log.header().status.load() == shm::Status::read_only;
  const std::string notice = printable(read_only ? shm::storage_error(log) : log.notice());
  return notice.empty() ? "check that unilogd is running (unilog ping)" : "its keeper reports: " + notice;
}

void ObjectLog::wait_durable(std::uint64_t count, std::chrono::nanoseconds timeout) const {
  shm::Header& header = log.header();
  // The keeper of a `sync` object commits without being asked.
  const bool urgent = durability != Durability::sync;
  if (!wait(header.journaled, Deadline(timeout), urgent, [&] { return header.durable.load() >= count; })) {
    throw Error(Errc::timeout, cat("the journal of '", name, "' was not written in time; ", keeper_advice()));
  }
}

bool ObjectLog::wait_shipped(std::uint64_t count, const Deadline& deadline) const {
  shm::Header& header = log.header();
  for (std::uint64_t wanted = 0; mapped_writable && (wanted = header.wanted.load()) < count;) {
    if (header.wanted.cas(wanted, count)) header.shipper_bell.ring();
  }
  return wait(header.shipment, deadline, false, [&] {
    const bool shipped = header.shipped.load() >= count;
    check_writable();
    return shipped;
  });
}

bool ObjectLog::wait_beyond(std::uint64_t count, const Deadline& deadline) const {
  shm::Header& header = log.header();
  const bool by_keeper = durability == Durability::sync || !mapped_writable;
  return wait(by_keeper ? header.journaled : header.appended, deadline, false,
              [&] { return visible(header.floor.load()) > count; });
}

Error damaged_segment(const std::string& name, const shm::Damaged& cause) {
  return {Errc::damaged, cat("the segment of '", name, "' is damaged: ", cause.what(), "; 'unilog repair ",
                             name, "' rebuilds it from history")};
}

}  // namespace unilog::detail
