#include "libclient/core/attach/attachment.hpp"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <boost/interprocess/mapped_region.hpp>
#include <boost/interprocess/shared_memory_object.hpp>

#include "libclient/core/os/descriptors.hpp"
#include "libclient/core/os/hash.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/storage/origin.hpp"
#include "libclient/core/types/type_growth.hpp"

namespace unilog::detail {

namespace ipc = boost::interprocess;

namespace {

// While an attachment is being made, its locks hang on descriptors. A child that another thread forked then
// would hold them for life, so fork waits. That takes a few system calls, and never another process.
std::mutex attaching;
[[maybe_unused]] const int kForkWaits =
    pthread_atfork([] { attaching.lock(); }, [] { attaching.unlock(); }, [] { attaching.unlock(); });

}  // namespace

struct Attachment::Mapping {
  ipc::shared_memory_object memory;
  ipc::mapped_region region;
};

NoSegment::NoSegment(const std::string& name)
    : Error(Errc::failed,
            cat("object '", name, "' has no segment in shared memory, as after a reboot, a container's ",
                "restart or systemd's RemoveIPC; start unilogd, which recovers it or says why it cannot")) {}

Attachment::Attachment(const InstanceDirectory& instance, const std::string& name, Purpose purpose,
                       const TypeDescription* type)
    : manifest_(instance.manifest(name)), history_(history_dir(instance.object_dir(name))) {
  if (type != nullptr) check_compatible(cat("object '", name, "'"), manifest_.type, *type);
  const std::lock_guard no_fork(attaching);

  // The lock comes before the segment. So a keeper that finds the segment gone and the lock free knows that
  // nobody has the old one mapped, and that a new one will be the only log under this name.
  const std::string dir = instance.object_dir(name);
  PosixDirectory files(dir);
  const Fd pointer_fd = files.open_fd(kPointerName, Directory::Open::read);
  const bool uses = purpose == Purpose::reader || purpose == Purpose::sleeper || purpose == Purpose::writer;
  if (!pointer_fd || (uses && !try_lock_byte(pointer_fd.get(), 0, false))) throw NoSegment(name);
  if (uses) use_.emplace(pointer_fd.get());
  const std::string path = files.path(kPointerName);
  Fd copy(fcntl(pointer_fd.get(), F_DUPFD_CLOEXEC, 0));
  if (!copy) throw_errno("cannot read " + path);
  const auto pointer =
      read_record<SegmentPointer>(std::make_unique<PosixFile>(std::move(copy), path), kPointerFile, path);
  if (!instance.owns(pointer, dir)) throw NoSegment(name);
  segment_name_ = pointer.segment;

  const bool writable = purpose != Purpose::inspector && purpose != Purpose::reader;
  try {
    map(writable);
    if (uses && !try_lock_byte(fd(), use_byte(pointer_fd.get()), false)) throw NoSegment(name);
    if (uses && purpose != Purpose::writer) try_lock_byte(fd(), shm::kReadersLock, false);
    const shm::Log log(mapping_->region.get_address(), mapping_->region.get_size());
    if (log.header().object_id != manifest_.id) {
      if (instance.manifest(name).id != manifest_.id) throw NoSegment(name);  // replaced just now
      throw shm::Damaged("it is another object's");
    }
    object_.emplace(ObjectLog{name, log, {history_, manifest_.id}, manifest_.durability, writable});
    object_->pool = &pool_.emplace(segment_name_, writable).pool();
    object_->client_salt = hash(segment_name_, 0);
    if (uses) open_pool();
    align_clock(dir);  // if it meets the origin of a newer segment, this one is marked as moved by now
    if (uses) object_->check_readable();
    if (purpose == Purpose::writer) seat_ = shm::claim_client_slot(log, *this);
  } catch (const ipc::interprocess_exception& error) {
    if (error.get_error_code() == ipc::not_found_error) throw NoSegment(name);
    if (error.get_native_error() == 0) throw damaged_segment(name, shm::Damaged("it is empty"));
    throw_errno(cat("cannot map the segment of '", name, "'"), error.get_native_error());
  } catch (const shm::Damaged& error) {
    throw damaged_segment(name, error);
  } catch (const shm::WrongVersion& error) {
    throw Error(Errc::version_mismatch,
                cat("object '", name, "': ", error.what(), "; use the daemon's release"));
  }

  if (purpose == Purpose::writer) {
    if (!seat_) {
      throw Error(Errc::no_slot,
                  cat("all ", manifest_.max_clients, " client slots of '", name,
                      "' are taken; close a handle, or raise --max-clients with 'unilog set'"));
    }
    object_->log.slot(seat_->slot).pid.set(static_cast<std::uint64_t>(getpid()));
  }
  if (uses) mapping_->memory = {};
}

void Attachment::map(bool writable) {
  const StandardPlugs plugs;
  const ipc::mode_t mode = writable ? ipc::read_write : ipc::read_only;
  mapping_ = std::make_unique<Mapping>();
  mapping_->memory = ipc::shared_memory_object(ipc::open_only, segment_name_.c_str(), mode);
  ipc::offset_t size = 0;
  if (mapping_->memory.get_size(size) && size == 0) throw shm::Damaged("it is empty");
  mapping_->region = ipc::mapped_region(mapping_->memory, mode);
  if (madvise(mapping_->region.get_address(), mapping_->region.get_size(), MADV_DONTFORK) != 0) {
    throw_errno("cannot keep the segment from forked children");
  }
}

// The process may give up its rights before it meets its first large value.
void Attachment::open_pool() {
  try {
    pool_->open();
  } catch (const std::runtime_error&) {
    // The call that needs the pool tries again, and says what is wrong.
  }
}

// Many types never read the clock, so they work without it.
void Attachment::align_clock(const std::string& dir) {
  try {
    object_->clock_shift = clock_shift(dir, segment_name_);
  } catch (const Error& error) {
    if (error.code() == Errc::system) throw;  // it may pass, and the handle would be without a clock for good
    object_->clock_unknown = error;
  }
}

Attachment::~Attachment() {
  if (fork_page_.forked()) {
    // The mappings stayed with the parent, and this process may have others at their addresses.
    if (use_) use_->forget();
    new (&mapping_->region) ipc::mapped_region;
    return;
  }
  try {
    if (seat_) shm::vacate(object_->log, *seat_);
  } catch (const shm::Damaged&) {
    // The lock goes with the mapping, which frees the slot as a death would.
  }
}

int Attachment::fd() const { return mapping_->memory.get_mapping_handle().handle; }

bool Attachment::try_lock(std::uint32_t slot) {
  if (!try_lock_byte(fd(), slot, true)) return false;
  try_lock_byte(fd(), shm::kLaterReleaseLocks + slot, false);
  return true;
}

// A holder takes both locks before it marks the slot, and loses both at once.
bool Attachment::has_first_release_client() {
  const shm::Log& log = object_->log;
  for (std::uint32_t slot = 0; slot < shm::client_slots(log); ++slot) {
    const std::uint64_t state = log.slot(slot).state.load();
    if (shm::in_use(state) && !held_by_another(shm::kLaterReleaseLocks + slot) && held_by_another(slot) &&
        log.slot(slot).state.load() == state)
      return true;
  }
  return false;
}

bool Attachment::unlinked() const {
  struct stat status {};
  return fstat(fd(), &status) == 0 && status.st_nlink == 0;
}

}  // namespace unilog::detail
