// The files of a keyed object's table and board, as its keeper has them.
//
// A new table has no name until it holds the object's state, so a keeper that dies while it loads leaves
// nothing. Where shared memory has no room for it, the table lives in the keeper's own memory, clients keep
// replicas, and it comes back when there is room. Only a table that a checkpoint stands for cannot leave:
// then the keeper waits for room.
#pragma once

#include <functional>
#include <map>

#include "daemon/table/table_space.hpp"
#include "libclient/core/os/shared_mapping.hpp"
#include "libclient/core/storage/manifest.hpp"
#include "shm_layout/board.hpp"
#include "shm_layout/log.hpp"

namespace unilog::daemon {

using namespace unilog::detail;

class TableHome final : public TableSpace {
 public:
  struct Hooks {
    std::function<void()> make_room;  // frees the shared memory that the object can spare
    std::function<bool()> must_stay;  // whether a checkpoint stands for the table
    std::function<void(const std::string&)>
        wait;  // for room; it gets the reason, and nothing when the wait is over
    std::function<std::uint64_t()> pool_bytes;  // the shared memory that its large values take
  };

  // Opens the table of the segment, or without one makes an empty file. Throws shm::Damaged if there is no
  // such table.
  TableHome(std::string name, const Manifest& manifest, gid_t group,
            const std::optional<std::string>& segment);

  // Opens the segment's board, or makes it.
  shm::Board open_board(const shm::Log& log, const std::string& segment);
  // Shows the table to the clients of that segment.
  void show();
  void set_hooks(Hooks hooks) { hooks_ = std::move(hooks); }

  // Its name in shared memory, if it has one.
  std::optional<std::string> shared_name() const;
  // Somebody else has removed that.
  bool uprooted() const;

  // Lets the board's uses grow with the table, and sees whether shared memory has room again.
  void tend(const shm::Root& root);

  char* map(std::uint64_t size) override { return mapping_.grow(size); }
  std::unique_ptr<shm::Pin> pin(std::uint64_t /*mark*/) override { return nullptr; }
  void back(std::uint64_t offset, std::uint64_t size) override;
  bool has_room(std::uint64_t size) const override { return !shared_ || (!crowded_ && !tight(size)); }
  void release(std::uint64_t offset, std::uint64_t size) override;
  std::vector<std::uint64_t> marks() override;

 private:
  using Clock = std::chrono::steady_clock;

  Fd first_file(const std::optional<std::string>& segment);
  std::uint64_t taken() const;
  std::uint64_t reserve(std::uint64_t all) const;
  bool tight(std::uint64_t more) const;
  void set_spare(std::uint64_t size);
  void refuse_growth(std::uint64_t more);
  void watch_room();
  int try_to_back(std::uint64_t offset, std::uint64_t size);
  bool move_to(Fd& file);
  void leave();
  void empty_the_old_file();
  void grow_uses(std::uint64_t items);

  const std::string name_;
  const Manifest& manifest_;
  const gid_t group_;
  bool shared_ = true;  // the file is in shared memory
  bool named_ = false;
  std::map<std::uint64_t, std::uint64_t> backed_;  // sizes by offset
  std::uint64_t backed_bytes_ = 0;
  Fd file_;  // after what `first_file` sets
  SharedMapping mapping_;
  Hooks hooks_;

  const shm::Log* log_ = nullptr;
  std::string segment_;
  Fd board_file_;
  std::optional<SharedMapping> board_mapping_;
  std::optional<shm::Board> board_;
  std::uint64_t use_bytes_ = 0;
  bool shown_ = false;
  bool crowded_ = false;
  std::uint64_t spare_bytes_ = 0;
  std::uint64_t next_index_ = 0;  // the bytes of one that the table will soon need

  Fd old_file_;  // that the table has left, and that clients may still have mapped
  std::uint64_t left_at_ = 0;
  Clock::time_point next_look_;
};

}  // namespace unilog::daemon
