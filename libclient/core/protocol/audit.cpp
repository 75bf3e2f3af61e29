#include "libclient/core/protocol/audit.hpp"

#include "libclient/core/os/text.hpp"
#include "libclient/core/types/builtin_types.hpp"

namespace unilog::detail {
namespace {

using namespace std::chrono_literals;

constexpr std::uint64_t kVersion = 1;
constexpr unsigned kVersionShift = 56;

// A sample has the low half of a position, so that one store publishes it.
std::uint64_t pack(std::uint64_t count, std::uint64_t value) { return count << 32 | (value & UINT32_MAX); }

bool has_comparable_state(const Type& type) { return type.digest != nullptr || type.encodes_alike; }

}  // namespace

void prepare_for_audit(Replica& replica) {
  if (builtin_type(replica.type().description.name) == nullptr) replica.sum_responses();
}

AuditPublisher::AuditPublisher(shm::Audit& audit, Replica& replica) : audit_(audit), replica_(replica) {
  const ResponseSum* const sum = replica.response_sum();
  if (sum == nullptr) return;
  audit.state.store(0);
  const std::uint64_t checkpoint = audit.checkpoint.load();
  if (audit.series.load() >> kVersionShift == kVersion && checkpoint == pack(sum->start(), checkpoint)) {
    offset_ = static_cast<std::uint32_t>(checkpoint);
    return;
  }
  audit.series.store(0);
  audit.checkpoint.store(pack(sum->start(), 0));
  audit.latest.store(sum_sample());
  audit.series.store(kVersion << kVersionShift | random_number() >> (64 - kVersionShift));
}

std::uint64_t AuditPublisher::sum_sample() const {
  return pack(replica_.position(), replica_.response_sum()->value() + offset_);
}

void AuditPublisher::publish_sums(std::optional<std::uint64_t> saving, std::uint64_t saved) {
  if (replica_.response_sum() == nullptr) return;
  if (being_saved_ && being_saved_->first == saved)
    audit_.checkpoint.store(std::exchange(being_saved_, {})->second);
  if (saving == replica_.position()) being_saved_.emplace(*saving, sum_sample());
  if (summed_at_ == replica_.position()) return;
  summed_at_ = replica_.position();
  audit_.latest.store(sum_sample());
  // Or half of its position would one day fit again.
  if (digested_at_ && *summed_at_ - *digested_at_ > (1U << 30)) {
    audit_.state.store(0);
    digested_at_.reset();
  }
}

void AuditPublisher::publish_state(Clock::time_point now) {
  if (replica_.response_sum() == nullptr || digested_at_ == replica_.position() || now < next_digest_ ||
      !has_comparable_state(replica_.type())) {
    return;
  }
  const auto started = Clock::now();
  std::uint64_t sample = 0;
  try {
    sample = pack(replica_.position(), replica_.digest());
  } catch (const std::exception&) {
    // The next checkpoint meets the same, and reports it.
  }
  const auto cost = Clock::now() - started;
  digested_at_ = replica_.position();
  next_digest_ = now + std::max<Clock::duration>(100ms, 200 * cost);
  audit_.state.store(cost <= 2ms ? sample : 0);  // a client that meets it pays as much
}

Auditor::Sample Auditor::unpack(std::uint64_t word) const {
  const auto distance = static_cast<std::int32_t>((word >> 32) - replica_.position());
  return {replica_.position() + distance, static_cast<std::uint32_t>(word)};
}

bool Auditor::agrees(Sample sum) {
  if (sum.count > replica_.position()) {
    if (!awaited_) replica_.response_sum()->watch(awaited_.emplace(sum).count);
    return true;
  }
  const auto own = replica_.response_sum()->after(sum.count);
  if (!own) return true;
  if (offset_.value_or(sum.value - *own) != sum.value - *own) return false;
  offset_ = sum.value - *own;
  agreed_at_ = sum.count;
  return true;
}

void Auditor::check(const ObjectLog& object) {
  if (verdict_) throw Error(*verdict_);
  const shm::Audit& audit = object.log.header().audit;
  const std::uint64_t series = audit.series.load();
  const std::uint64_t checkpoint = audit.checkpoint.load();
  const std::uint64_t latest = audit.latest.load();
  const std::uint64_t state = audit.state.load();
  if (series >> kVersionShift != kVersion || audit.series.load() != series) return;

  const std::uint64_t start = replica_.response_sum()->start();
  if (series != series_ || start != start_) {
    series_ = series;
    start_ = start;
    offset_.reset();
    awaited_.reset();
  }
  bool same = true;
  if (awaited_ && awaited_->count <= replica_.position())
    same = agrees(*std::exchange(awaited_, std::nullopt));
  if (!offset_) agrees(unpack(checkpoint));
  if (same &&
      (std::exchange(last_sum_, latest) != latest || !offset_ || unpack(latest).count >= replica_.position()))
    same = agrees(unpack(latest));
  if (!same) fail(object, cat("gave other responses than the keeper's near entry ", agreed_at_));

  if (state == 0 || state == last_state_ || unpack(state).count != replica_.position()) return;
  last_state_ = state;
  if (has_comparable_state(replica_.type()) && state != pack(replica_.position(), replica_.digest()))
    fail(object, cat("has another state than the keeper's after ", replica_.position(), " entries"));
}

void Auditor::fail(const ObjectLog& object, const std::string& what) {
  if (object.mapped_writable) object.log.header().audit.diverged.fetch_add(1);
  verdict_.emplace(
      Errc::diverged,
      cat("this replica of '", object.name, "' has diverged: it ", what, ". Type ",
          replica_.type().description.name,
          " is not deterministic, or its load does not restore all that its methods depend on; run 'unilog "
          "verify ",
          object.name, "' and mend the type. A handle with remote access sees the keeper's state"));
  throw Error(*verdict_);
}

}  // namespace unilog::detail
