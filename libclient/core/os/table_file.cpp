#include "libclient/core/os/table_file.hpp"

#include <sys/stat.h>

#include "libclient/core/os/use_lock.hpp"

namespace unilog::detail {
namespace {

struct stat status_of(const Fd& file) {
  struct stat status {};
  if (fstat(file.get(), &status) != 0) throw_errno("cannot examine a shared table");
  return status;
}

// A mapping holds the lock, so the program may close descriptors meanwhile, and a forked child does not keep
// it.
class LockedPin final : public shm::Pin {
 public:
  explicit LockedPin(int fd) : mapping_(fd) {}
  ~LockedPin() override {
    if (fork_page_.forked()) mapping_.forget();
  }

 private:
  ForkPage fork_page_;
  LockMapping mapping_;
};

}  // namespace

std::unique_ptr<TableFile> TableFile::open(const std::string& name) {
  const Fd file = open_shared(name, false);
  if (!file) return nullptr;
  const struct stat status = status_of(file);
  const auto size = static_cast<std::uint64_t>(status.st_size);
  if (size < sizeof(shm::TableHeader)) throw shm::Damaged("its shared table is cut short");
  std::unique_ptr<TableFile> table(new TableFile(name, file.get(), size, status.st_ino));
  // A read beyond the file's end would be a SIGBUS. The keeper makes the file longer before it says so.
  const std::uint64_t extent = reinterpret_cast<shm::TableHeader*>(table->mapping_.data())->extent.load();
  if (extent > static_cast<std::uint64_t>(status_of(file).st_size))
    throw shm::Damaged("its shared table is cut short");
  return table;
}

Fd TableFile::open_again() const {
  Fd file;
  try {
    file = open_shared(name_, false);
  } catch (const Error& error) {
    if (error.code() != Errc::permission) throw;
  }
  if (!file || status_of(file).st_ino != inode_) throw TableGone();
  return file;
}

std::unique_ptr<shm::Pin> TableFile::pin(std::uint64_t mark) {
  const Fd file = open_again();
  if (!try_lock_byte(file.get(), mark, false)) throw TableGone();
  return std::make_unique<LockedPin>(file.get());
}

}  // namespace unilog::detail
