// Follows an object without a slot or a replica, across forks and moves to a new segment.
#pragma once

#include "libclient/core/attach/attach.hpp"
#include "libclient/core/protocol/entry_reader.hpp"

namespace unilog::detail {

class TailReader {
 public:
  // One segment, in one process.
  struct View {
    std::unique_ptr<Attachment> reader;
    // A sleeper must set a bit to be woken, and that is all that this writable mapping is for. Without it, a
    // sleeper polls.
    std::unique_ptr<Attachment> sleeper;
    EntryReader entries{object()};

    const ObjectLog& object() const { return reader->object(); }
    const ObjectLog& for_sleep() const { return (sleeper ? sleeper : reader)->object(); }
    // What `ObjectLog::wait_beyond` sleeps on.
    shm::Event& growth() const;
    // How many entries are visible.
    std::uint64_t end() const;
  };

  // With a null type, an existing object of any type is opened.
  TailReader(std::string_view name, const Type* type, const Options& options);

  // Runs `work` on the current view, and again if the object moves under it.
  template <class Work>
  auto with(Work work) {
    if (fork_page_.forked() || !view_) connect(std::nullopt);
    return across_moves(
        name_, [&] { return work(view_); }, [this] { connect(std::nullopt); });
  }

 private:
  void connect(const std::optional<Creation>& creation);

  const std::string name_;
  const Type* const type_;
  Options options_;
  const InstanceDirectory instance_;
  ForkPage fork_page_;
  std::optional<std::uint64_t> object_id_;
  std::shared_ptr<View> view_;
};

}  // namespace unilog::detail
