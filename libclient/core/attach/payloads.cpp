#include "libclient/core/attach/payloads.hpp"

#include "libclient/core/os/text.hpp"

namespace unilog::detail {
namespace {

// Needs a turn.
void let_go(InnerSession& session, ClientId holder, PayloadRef payload) {
  if (session.client() != holder) return;  // the keeper ends the holds of an earlier segment
  session.begin(carrier_type(session.description())->letting_go_method, false)
      .write(std::pair{holder, payload});
  if (decode<bool>(returned_value(session.call()))) session.payloads().set_free(payload);
}

// It looks in the segment in which the hold was given.
std::pair<Mapped, std::shared_ptr<Attachment>> find_held(InnerSession& session, PayloadRef payload,
                                                         ClientId holder) {
  std::optional<Error> failure;
  {
    const InnerSession::Staying staying(session);
    PayloadUse& use = session.payloads();
    const std::string& name = use.attachment()->object().name;
    try {
      if (auto found = use.find(payload)) return {std::move(*found), use.attachment()};
      failure.emplace(Errc::damaged,
                      cat("a payload of ", payload.size, " bytes is missing from '", name,
                          "'; 'unilog repair ", name, "' drops the messages that have lost theirs"));
    } catch (const shm::Damaged& error) {
      failure = damaged_segment(name, error);
    } catch (const Error& error) {
      failure = error;
    }
  }
  let_go(session, holder, payload);
  throw Error(*failure);
}

class CopiedBuffer final : public Buffer {
 public:
  explicit CopiedBuffer(std::string_view bytes) : copy_(bytes) { bytes_ = copy_; }

 private:
  std::string copy_;
};

// It keeps the attachment, since the hold or the loan ends with the slot.
class SharedBuffer final : public Buffer {
 public:
  SharedBuffer(InnerSession& session, std::shared_ptr<Attachment> attachment, Mapped mapped,
               PayloadRef payload, std::optional<ClientId> holder)
      : link_(session.link()),
        attachment_(std::move(attachment)),
        mapping_(std::move(mapped.mapping)),
        payload_(payload),
        holder_(holder),
        lent_(!holder),
        spent_(holder.has_value()) {
    bytes_ = mapped.bytes;
  }
  SharedBuffer(const SharedBuffer&) = delete;
  SharedBuffer& operator=(const SharedBuffer&) = delete;

  ~SharedBuffer() override {
    if (attachment_->inherited()) return;
    if (in_doubt_) hand_over(holder_);
    if (lent_) {
      shm::Loans::take_back(pool(), in_pool(payload_), *attachment_->seat());
      attachment_->object().log.header().room.notify();
    }
    if (holder_) end_hold(*holder_);
  }

  void check_unspent() const {
    if (spent_) throw Error(Errc::invalid_argument, "this is no loan, or one that is spent; take another");
    if (attachment_->inherited())
      throw Error(Errc::invalid_argument, "this loan is the parent process's; take another");
  }
  bool is_from(const Attachment* attachment) const { return attachment_.get() == attachment; }
  // No two entries bring the same reference, since the bytes may have changed after one that was refused.
  PayloadRef fresh_reference() {
    payload_.life = shm::Loans::renew(pool(), in_pool(payload_));
    return payload_;
  }

  void spend() { spent_ = true; }
  // The entry may have given no hold, so the extent stays this seat's for as long as the buffer lasts.
  void leave_in_doubt(std::optional<ClientId> holder) {
    holder_ = holder;
    in_doubt_ = spent_ = true;
  }
  void hand_over(std::optional<ClientId> holder) {
    if (shm::Loans::mark_kept(pool(), in_pool(payload_), *attachment_->seat()))
      attachment_->object().log.header().room.notify();
    holder_ = holder;
    lent_ = false;
    spend();
  }

 private:
  shm::PoolHeader& pool() const { return *reinterpret_cast<shm::PoolHeader*>(mapping_->data()); }

  void end_hold(ClientId holder) const {
    link_->with([&](InnerSession* session) {
      try {
        if (session == nullptr) return;
        const Session::Turn turn(*session);
        let_go(*session, holder, payload_);
      } catch (const std::exception&) {
        // The hold then ends with the handle.
      }
    });
  }

  std::shared_ptr<SessionLink> link_;
  std::shared_ptr<Attachment> attachment_;
  std::shared_ptr<SharedMapping> mapping_;
  PayloadRef payload_;
  std::optional<ClientId> holder_;
  bool lent_;  // the seat holds the extent
  bool spent_;
  bool in_doubt_ = false;
};

// Empty, with no effect, unless the loan is of the session's present segment. If the object moves while the
// entry is being placed, the entry lands in the new log with a reference that means nothing there. So the
// session must not follow such a move by itself.
std::optional<Sent> send_own(InnerSession& session, SharedBuffer& loan, bool keep,
                             const std::function<Sent(PayloadRef, std::optional<ClientId>)>& send) {
  const Session::Turn turn(session);
  const auto holder = keep ? std::optional{session.client()} : std::nullopt;
  if (!loan.is_from(session.attachment().get())) return std::nullopt;
  try {
    const InnerSession::Staying staying(session);
    const Sent sent = send(loan.fresh_reference(), holder);
    if (sent == Sent::kept) loan.hand_over(holder);
    if (sent == Sent::dropped) loan.spend();
    return sent;
  } catch (const Moved&) {
    return std::nullopt;
  } catch (const Error& error) {
    if (error.code() == Errc::outcome_unknown) loan.leave_in_doubt(holder);
    throw;
  }
}

}  // namespace

std::span<char> bytes_in(const Buffer* buffer) noexcept {
  return buffer != nullptr ? buffer->bytes() : std::span<char>{};
}

std::unique_ptr<Buffer> try_lend(InnerSession& session, std::size_t size, const Deadline& deadline) {
  std::unique_ptr<Buffer> loan;
  const auto lent = [&] {
    const Session::Turn turn(session);
    session.client();
    PayloadUse& use = session.payloads();
    auto found = use.lend(size);
    if (found)
      loan = std::make_unique<SharedBuffer>(session, use.attachment(), *found, found->payload, std::nullopt);
    return found.has_value();
  };
  try {
    if (lent()) return loan;
  } catch (const Moved&) {
    // The wait follows it, and makes an error of damage.
  } catch (const shm::Damaged&) {
  }
  session.wait_on(&shm::Header::room, deadline, true, lent);
  return loan;
}

std::unique_ptr<Buffer> copy_into_loan(InnerSession& session, std::string_view value,
                                       const Deadline* deadline) {
  auto loan = try_lend(session, value.size(), deadline != nullptr ? *deadline : Deadline({}));
  if (loan) std::ranges::copy(value, loan->bytes().data());
  if (loan || deadline == nullptr) return loan;
  const Session::Turn turn(session);
  throw session.payloads().no_room(value.size());
}

std::unique_ptr<Buffer> lend(Session& given, std::size_t size, std::optional<Timeout> timeout) {
  InnerSession& session = InnerSession::of(given);
  if (auto loan = try_lend(session, size, Deadline(timeout.value_or(session.timeout())))) return loan;
  const Session::Turn turn(session);
  throw session.payloads().no_room(size);
}

bool fits_in_log(InnerSession& session, std::size_t bytes) {
  const Session::Turn turn(session);
  return bytes <= session.attachment()->object().log.geometry().max_invocation;
}

Sent send_loan(InnerSession& session, Buffer& given, bool keep, const Deadline& deadline,
               const std::function<Sent(PayloadRef, std::optional<ClientId>)>& send) {
  auto* const loan = dynamic_cast<SharedBuffer*>(&given);
  if (loan == nullptr) throw Error(Errc::invalid_argument, "a view is no loan; push its bytes");
  loan->check_unspent();
  std::optional<Sent> sent = send_own(session, *loan, keep, send);
  while (!sent) {
    const auto copy = copy_into_loan(session, {given.bytes().data(), given.bytes().size()}, &deadline);
    sent = send_own(session, static_cast<SharedBuffer&>(*copy), false, send);
  }
  if (sent != Sent::refused) loan->spend();
  return *sent;
}

std::unique_ptr<Buffer> view_of(InnerSession& session, Body body, ClientId holder) {
  if (!body.payload) return std::make_unique<CopiedBuffer>(body.bytes);
  auto [mapped, attachment] = find_held(session, *body.payload, holder);
  return std::make_unique<SharedBuffer>(session, std::move(attachment), std::move(mapped), *body.payload,
                                        holder);
}

std::string copy_of(InnerSession& session, Body body, ClientId holder, std::string_view head) {
  std::string copy(head);
  if (!body.payload) return copy += body.bytes;
  const Mapped found = find_held(session, *body.payload, holder).first;
  copy.append(found.bytes.data(), found.bytes.size());
  try {
    let_go(session, holder, *body.payload);
  } catch (const Error&) {
    // The value has been taken, and must reach the caller. The hold ends with the handle.
  }
  return copy;
}

}  // namespace unilog::detail
