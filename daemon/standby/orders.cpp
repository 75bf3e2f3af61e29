#include "daemon/standby/orders.hpp"

#include <unistd.h>

#include <ctime>

#include "daemon/objects/role_store.hpp"
#include "daemon/standby/loan_stop.hpp"
#include "daemon/standby/staging.hpp"
#include "libclient/core/os/text.hpp"

namespace unilog::daemon {
namespace {

// Two promotions that were meant as one may reach the stream one after the other.
constexpr std::int64_t kSettlingSeconds = 10;
constexpr int kMostTries = 100;

// Makes a busy leader's next message fail, after which it stands back for a while.
void make_way(Stream& stream, const Head& head, int tries) {
  if (tries == kMostTries) throw Error(Errc::timeout, "the stream " + stream.name() + " keeps changing");
  if (tries > 0 && head.summary && !head.knocked) stream.knock();
}

}  // namespace

void bridge(const Follower::Gap& gap, const Copy& copy, Stream& stream, const StandbySetting& setting) {
  stage_copy(setting.instance, copy.object().name, setting.types, stream, gap.summary.snapshot, *copy.role(),
             copy.manifest().id);
  throw Staged{};
}

template <class... Parts>
void Order::refuse(Errc code, const Parts&... parts) const {
  throw Error(code, cat("object '", name_, "' ", parts...));
}

std::string Order::standing(const Copy& copy) const {
  const Lineage& lineage = copy.role()->lineage;
  return cat(name_, copy.is(Role::Kind::leader) ? " leads" : " follows " + lineage.leader, " in term ",
             lineage.number, ", with ", copy.tail(), " entries");
}

std::string Order::carry_out() {
  switch (order_.kind) {
    case StandbyOrder::Kind::ship:
      return ship();
    case StandbyOrder::Kind::follow:
      return follow();
    case StandbyOrder::Kind::promote:
      return promote();
    case StandbyOrder::Kind::detach:
      return detach();
  }
  throw Error(Errc::invalid_argument, "the daemon does not know this command");
}

std::string Order::ship() {
  Copy copy(setting_.instance, name_);
  if (copy.is(Role::Kind::follower))
    refuse(Errc::read_only, "is a follower; 'unilog promote ", name_, "' makes it lead");
  if (copy.is(Role::Kind::leader)) return standing(copy);
  if (copy.role() && !order_.force) refuse(Errc::read_only, "cannot be shipped: ", copy.role()->problem);
  const auto stream = connect();
  const LoanStop no_loans(setting_.instance, copy);
  Summary summary;
  for (int tries = 0;; ++tries) {
    const Head head = read_head(*stream);
    const Lineage theirs = head.summary ? head.summary->lineage : Lineage{};
    if (head.summary && theirs.terms.back().id == term_) {
      summary = *head.summary;
      break;
    }
    if (head.summary && !order_.force) {
      refuse(Errc::exists, "has a stream already, ", stream->name(), ", last led by ", theirs.leader,
             "; 'unilog follow ", name_, "' joins it, and --force replaces all that it holds with this copy");
    }
    summary.lineage = {{{term_, 0}}, theirs.number + 1, setting_.nats.node};
    if (greet(*stream, head, summary)) break;
    if (order_.force) make_way(*stream, head, tries + 1);
  }
  copy.object().log.header().shipped.store(0);
  copy.set_role(Role{.kind = Role::Kind::leader, .lineage = summary.lineage});
  return standing(copy);
}

void Order::check_discardable(Copy& copy, const Summary& stream) const {
  if (copy.is(Role::Kind::leader)) {
    if (continues(copy.role()->lineage, stream.lineage, stream.end)) {
      refuse(Errc::in_use, "is the leader; promote a follower first");
    }
    copy.fence(stream);
  }
  if (order_.force) return;
  if (!copy.role()) refuse(Errc::exists, "exists on this host; --discard replaces it with the stream's");
  // The stream may have been replaced since the copy was fenced.
  const std::uint64_t shared =
      shared_entries(copy.role()->lineage, copy.tail(), stream.lineage, stream.end).value_or(0);
  if (shared < copy.tail()) {
    refuse(Errc::exists, "has ", copy.tail() - shared,
           " entries that its stream lacks; save them with 'unilog dump ", name_, " --from ", shared,
           "', and then add --discard");
  }
}

std::string Order::follow() {
  const auto stream = connect();
  std::optional<Copy> copy;
  if (access(setting_.instance.object_dir(name_).c_str(), F_OK) == 0) copy.emplace(setting_.instance, name_);
  if (copy && copy->is(Role::Kind::follower)) {
    try {
      Follower follower(*copy, *stream);
      follower.look();
      follower.catch_up();
    } catch (const Follower::Gap&) {
      // Behind a busy leader, waiting for the next checkpoint and the next might never end.
    } catch (const Error&) {
      if (!copy->is(Role::Kind::fenced)) throw;
    }
    if (copy->is(Role::Kind::follower)) return standing(*copy);
  }
  const Head head = read_head(*stream);
  if (!head.summary) {
    refuse(Errc::not_found, "has no stream ", stream->name(), "; run 'unilog ship ", name_,
           "' on its leader");
  }
  if (copy) check_discardable(*copy, *head.summary);
  if (head.summary->snapshot.first == 0) {
    refuse(Errc::timeout, "is not whole in its stream yet; see 'unilog stat ", name_, "' on ",
           head.summary->lineage.leader);
  }
  // A new id, since the handles of the old copy may have seen entries that are no more.
  stage_copy(setting_.instance, name_, setting_.types, *stream, head.summary->snapshot,
             {.kind = Role::Kind::follower, .lineage = head.summary->lineage}, random_number());
  throw Staged{};
}

void Order::check_contest(const Head& head) {
  const Lineage lineage = head.summary ? head.summary->lineage : Lineage{};
  const bool overtaken = rival_.value_or(lineage.number) != lineage.number;
  rival_ = lineage.number;
  if (overtaken || (!order_.force && std::abs(std::time(nullptr) - lineage.promoted_at) < kSettlingSeconds)) {
    refuse(Errc::in_use, "stays a follower: ", lineage.leader,
           " was promoted a moment ago; to take over from it, repeat this with --force");
  }
}

std::string Order::promote() {
  Copy copy(setting_.instance, name_);
  if (!copy.role()) refuse(Errc::not_found, "follows no leader; 'unilog ship ", name_, "' makes it one");
  const auto stream = connect();
  if (copy.is(Role::Kind::leader)) {
    const auto summary = read_head(*stream).summary;
    if (!summary || continues(copy.role()->lineage, summary->lineage, summary->end)) return standing(copy);
    copy.fence(*summary);
  }
  if (copy.is(Role::Kind::fenced)) refuse(Errc::read_only, "cannot be promoted: ", copy.role()->problem);
  try {
    Follower follower(copy, *stream);
    // Nearly all is copied before the claim, so that the old leader is not fenced for a copy that cannot
    // serve.
    for (int tries = 0;; ++tries) {
      const Head head = follower.look();
      if (follower.elected()) break;
      check_contest(head);
      if (tries == 0) follower.catch_up();
      if (!follower.claim(setting_.nats.node)) make_way(*stream, head, tries);
    }
    follower.take_office();
  } catch (const Follower::Gap& gap) {
    bridge(gap, copy, *stream, setting_);
  }
  return standing(copy);
}

// It does not need NATS, nor with --force a role that can be read.
std::string Order::detach() {
  Attachment attachment(setting_.instance, name_, Attachment::Purpose::daemon);
  const RoleStore store(setting_.instance.object_dir(name_));
  if (const auto role = order_.force ? std::nullopt : store.read();
      role && role->kind != Role::Kind::leader) {
    refuse(Errc::read_only,
           "is not the leader, and nothing would fence the one that is; promote it, or add --force to have "
           "two objects that both take writes");
  }
  store.write(std::nullopt, attachment.manifest());
  store.show(attachment.object().log);
  attachment.object().log.header().shipped.store(0);
  return name_ + " stands alone";
}

}  // namespace unilog::daemon
