// Follows an object without a slot or a replica, across forks and moves to a new segment.
#pragma once

#include "libclient/src/attach.hpp"
#include "libclient/src/feed.hpp"

namespace unilog::detail {

class Observer {
 public:
  // One segment, in one process.
  struct View {
    std::unique_ptr<Attachment> reader;
    // A sleeper must set a bit to be woken, and that is all that this writable mapping is for. Without it, a
    // sleeper polls.
    std::unique_ptr<Attachment> sleeper;
    Feed feed{object()};

    const Object& object() const { return reader->object(); }
    const Object& for_sleep() const { return (sleeper ? sleeper : reader)->object(); }
    // What `Object::wait_beyond` sleeps on.
    shm::Event& growth() const;
    // How many entries are visible.
    std::uint64_t end() const;
  };

  // With a null type, an existing object of any type is opened.
  Observer(std::string_view name, const Type* type, const Options& options);

  // Runs `work` on the current view, and again if the object moves under it.
  template <class Work>
  auto with(Work work) {
    const auto attached = [&] {
      if (fork_page_.forked() || !view_) connect(std::nullopt);
      return work(view_);
    };
    return across_moves(name_, attached, [this] { view_.reset(); });
  }

 private:
  void connect(const std::optional<Creation>& creation);

  const std::string name_;
  const Type* const type_;
  const Options options_;
  const Instance instance_;
  ForkPage fork_page_;
  std::optional<std::uint64_t> object_id_;
  std::shared_ptr<View> view_;
};

}  // namespace unilog::detail
