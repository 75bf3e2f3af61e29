// What the library's own code needs of a Session, beyond what programs get.
#pragma once

#include <functional>
#include <mutex>
#include <unilog/detail/invocation.hpp>

#include "libclient/core/attach/payload_use.hpp"

namespace unilog::detail {

class SessionLink;

// Every Session is one. Each function needs a turn unless it says otherwise.
class InnerSession : public Session {
 public:
  static InnerSession& of(Session& session) { return static_cast<InnerSession&>(session); }

  // These two follow the object to a new segment first. The second is for a type that has payloads, and while
  // the session is staying it gives the present segment's, even if the object has left that.
  virtual const std::shared_ptr<Attachment>& attachment() = 0;
  virtual PayloadUse& payloads() = 0;
  virtual const std::shared_ptr<SessionLink>& link() = 0;

  // While this lasts, a call throws Moved, with no effect, where it would follow the object to a new segment.
  // That is for arguments which mean something only in the present one.
  class Staying {
   public:
    explicit Staying(InnerSession& session) : session_(session) { session_.staying_ = true; }
    ~Staying() { session_.staying_ = false; }
    Staying(const Staying&) = delete;
    Staying& operator=(const Staying&) = delete;

   private:
    InnerSession& session_;
  };

  // Runs `work` with this session's ClientId, and again with the new one if the object moves under it.
  template <class Work>
  auto as_client(Work work) {
    for (;;) {
      const ClientId id = client();
      try {
        const Staying staying(*this);
        return work(id);
      } catch (const Moved&) {
        // `client` follows it.
      }
    }
  }

  // Need no turn.
  virtual std::chrono::nanoseconds timeout() const = 0;
  // Sleeps without a turn, on the event that `which` picks, until `ready()`. False if the deadline passes
  // first. An urgent wait also rouses the keeper.
  virtual bool wait_on(shm::Event shm::Header::*which, const Deadline& deadline, bool urgent,
                       const std::function<bool()>& ready) = 0;
  // The same for something that any entry may bring about.
  template <class Ready>
  bool wait_for_entries(const Deadline& deadline, Ready ready) {
    for (;;) {
      const std::uint64_t seen = position();
      if (ready()) return true;
      if (deadline.passed() || !wait_for_change(seen, deadline.left())) return false;
    }
  }

  // The method's response, which lasts as long as the turn.
  template <class T, auto F, class... Args>
  auto invoke(const Args&... arguments) {
    ArgumentsOf<F>::write(begin(method_index<T, F>, TraitsOf<T, F>::kStamped), arguments...);
    const std::string_view value = returned_value(TraitsOf<T, F>::kKind == MethodKind::read ? ask() : call());
    if constexpr (!std::is_void_v<typename TraitsOf<T, F>::Response>)
      return decode<typename TraitsOf<T, F>::Response>(value);
  }

 protected:
  using Session::Session;

  bool staying() const { return staying_; }

 private:
  bool staying_ = false;
};

// How a job or a view reaches the session that it came from, which may have been closed.
class SessionLink {
 public:
  explicit SessionLink(InnerSession& session) : session_(&session) {}

  // Runs `work` on the session, which is null once it has been closed. The caller must not have a turn.
  template <class Work>
  auto with(Work work) {
    const std::lock_guard lock(fork_page_.mutex());
    return work(session_);
  }
  void cut() {
    with([](InnerSession*& session) { session = nullptr; });
  }

 private:
  ForkPage fork_page_;
  InnerSession* session_;
};

// A write tries `fast_attempts` times by itself before it asks the other clients for help. Real processes
// seldom lose that many races, so `unilog stress` gives some of its clients 0.
std::unique_ptr<Session> open_session(std::string_view name, const Type* type, const Options& options,
                                      unsigned fast_attempts);

}  // namespace unilog::detail
