#include <map>
#include <unilog/detail/subscription.hpp>

#include "libclient/core/os/text.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "libclient/core/types/type_growth.hpp"
#include "libclient/src/tail_reader.hpp"

namespace unilog::detail {
namespace {

Entry take_entry(shm::Run& run) { return Entry(take_entries(run, 1).bytes.data()); }

class ObjectSubscription final : public Subscription {
 public:
  ObjectSubscription(std::string_view name, const Type& type, std::optional<std::uint64_t> from,
                     const Options& options)
      : name_(name),
        type_(own_copy(type)),
        tail_(name, &type_, options),
        position_(from ? *from : tail_.with([](const auto& view) { return view->end(); })),
        unbroken_from_(position_) {}

  std::uint64_t position() const override { return position_; }

  std::optional<RawEntry> next(std::chrono::nanoseconds timeout) override {
    if (run_.count == 0) {
      const Deadline deadline(timeout);
      if (!tail_.with([&](const auto& view) { return fetch(*view, deadline); })) return std::nullopt;
    }
    shm::Run rest = run_;
    const RawEntry entry = parse(take_entry(rest));
    run_ = rest;
    ++position_;
    return entry;
  }

 private:
  bool fetch(TailReader::View& view, const Deadline& deadline) {
    if (view.end() <= position_) {
      view.entries.rest();
      if (!view.for_sleep().wait_beyond(position_, deadline)) return false;
    }
    const auto run = view.entries.read(position_, view.end());
    if (!run) {
      view.object().check_readable();
      const std::uint64_t missing = position_;
      unbroken_from_ = position_ = view.entries.next_kept(missing);
      undecided_.clear();
      throw gap(view, cat("entries ", missing, " to ", position_ - 1));
    }
    // A copy, since the view ends with a fork or a move.
    bytes_ = run->bytes;
    run_ = {bytes_, run->count};
    return true;
  }

  static Error gap(const TailReader::View& view, const std::string& what) {
    return {Errc::gap,
            cat(what, " of '", view.object().name, "' are no longer kept; a larger --retain keeps more")};
  }

  RawEntry parse(const Entry& entry) {
    RawEntry raw{position_, entry.header.slot};
    if (entry.stamped()) raw.time = Time{std::chrono::nanoseconds{entry.stamp.time}};
    calls_.clear();
    Reader in(entry.arguments);
    const std::uint8_t method = entry.header.method;
    if (method == kBatch) {
      for_each_call(in.rest(),
                    [&](std::uint8_t part, std::string_view arguments) { add_call(part, arguments); });
    } else if (method == kOutcome) {
      const auto invocation = in.read<std::uint64_t>();
      if (const auto decided = settle(invocation)) {
        raw.decides = invocation;
        if (in.rest().starts_with(kReturned)) add_call(*decided, returned_value(in.rest()));
      }
    } else if (method != kTick) {
      add_call(method, entry.arguments);
      if (type_.description.methods[calls_.back().method].kind == MethodKind::decided)
        undecided_.emplace(position_, method);
    }
    raw.calls = calls_;
    return raw;
  }

  void add_call(std::uint8_t method, std::string_view arguments) {
    if (correction_ != nullptr && method == correction_->mended) method = correction_->faulty;
    if (method >= type_.description.methods.size()) throw UnknownMethod(position_, method).as_mismatch(name_);
    calls_.push_back({method, arguments});
  }

  // The invocation's method, if the entry at hand is the first outcome for it, which is the one that counts.
  std::optional<std::uint8_t> settle(std::uint64_t invocation) {
    if (invocation < unbroken_from_) {
      return tail_.with([&](const auto& view) { return look_back(*view, invocation); });
    }
    const auto found = undecided_.extract(invocation);
    return found ? std::optional{found.mapped()} : std::nullopt;
  }

  std::optional<std::uint8_t> look_back(TailReader::View& view, std::uint64_t invocation) {
    std::optional<std::uint8_t> method;
    for (std::uint64_t at = invocation; at < position_;) {
      auto run = view.entries.read(at, position_);
      if (!run) {
        take_entry(run_);
        throw gap(view, cat("the entries that explain outcome ", position_++));
      }
      for (; run->count > 0; ++at) {
        const Entry entry = take_entry(*run);
        if (at == invocation) method = entry.header.method;
        if (entry.header.method == kOutcome && Reader(entry.arguments).read<std::uint64_t>() == invocation) {
          return std::nullopt;
        }
      }
    }
    return method;
  }

  const std::string name_;
  const Type type_;
  const Correction* const correction_ = correction_of(type_.description);
  TailReader tail_;
  std::uint64_t position_;
  std::uint64_t unbroken_from_;                      // every entry since then has been seen
  std::map<std::uint64_t, std::uint8_t> undecided_;  // the method of each of those that awaits its outcome
  std::string bytes_;
  shm::Run run_;
  std::vector<Call> calls_;
};

}  // namespace

std::unique_ptr<Subscription> Subscription::open(std::string_view name, const Type& type,
                                                 std::optional<std::uint64_t> from, const Options& options) {
  return std::make_unique<ObjectSubscription>(name, type, from, options);
}

}  // namespace unilog::detail
