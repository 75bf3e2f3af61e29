// An object's segment, mapped into this process.
//
// A slot's lock is taken through the open file description that is mapped, and the descriptor is then closed.
// The mapping keeps the description, and is not inherited by a forked child. So the lock lasts exactly as
// long as the power to write the segment: through a pause and a thread's exit, and not through death or exec.
#pragma once

#include <memory>
#include <optional>

#include "libclient/core/os/pool_file.hpp"
#include "libclient/core/os/posix_files.hpp"
#include "libclient/core/os/use_lock.hpp"
#include "libclient/core/protocol/object_log.hpp"
#include "libclient/core/storage/instance_directory.hpp"
#include "shm_layout/slots.hpp"

namespace unilog::detail {

// The object exists but has no segment at present. Only its keeper can make one.
struct NoSegment : Error {
  explicit NoSegment(const std::string& name);
};

class Attachment : private shm::Locks {
 public:
  enum class Purpose {
    inspector,  // read-only, and leaves no trace
    reader,     // read-only, and counts as using the object
    sleeper,    // the same, but writable, so that it can ask to be woken
    writer,     // takes a client slot
    daemon,     // writable, with no slot and no lock
  };

  // With `type`, an object of another type is refused before anything is written.
  Attachment(const InstanceDirectory& instance, const std::string& name, Purpose purpose,
             const TypeDescription* type = nullptr);
  Attachment(const Attachment&) = delete;
  Attachment& operator=(const Attachment&) = delete;
  ~Attachment() override;

  const Manifest& manifest() const { return manifest_; }
  const ObjectLog& object() const { return *object_; }
  const std::string& segment_name() const { return segment_name_; }
  std::optional<shm::Seat> seat() const { return seat_; }
  bool inherited() const { return fork_page_.forked(); }  // by a forked child, which must not use it

  // These three are for an inspector and the daemon, which keep the descriptor.
  shm::Locks& locks() { return *this; }
  bool unlinked() const;
  // Whether a process that runs the library of release 0.1 holds a slot.
  bool has_first_release_client();

 private:
  struct Mapping;

  void map(bool writable);
  void open_pool();
  void align_clock(const std::string& dir);
  int fd() const;
  bool try_lock(std::uint32_t slot) override;
  bool held_by_another(std::uint32_t slot) override { return byte_locked_by_another(fd(), slot); }

  ForkPage fork_page_;
  Manifest manifest_;
  PosixDirectory history_;
  std::optional<LockMapping> use_;
  std::string segment_name_;
  std::unique_ptr<Mapping> mapping_;
  std::optional<PoolFile> pool_;
  std::optional<ObjectLog> object_;
  std::optional<shm::Seat> seat_;
};

}  // namespace unilog::detail
