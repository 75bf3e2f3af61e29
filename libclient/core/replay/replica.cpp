#include "libclient/core/replay/replica.hpp"

#include <unilog/detail/invocation.hpp>

#include "libclient/core/os/hash.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/types/keyed_type.hpp"

namespace unilog::detail {
namespace {

constexpr std::size_t kLongestMessage = 1000;

// Inside a catch block: puts the exception in place of the response that begins at `start`.
void respond_with_exception(Writer* out, std::size_t start) {
  const std::string message = current_message();
  if (out == nullptr) return;
  out->truncate(start);
  *out->extend(1) = kThrew;
  out->raw(message);
}

// Runs `work`, which appends a value to `out`, and makes a response of that or of its exception.
template <class Work>
[[gnu::always_inline]] inline void respond(Writer* out, Work work) {
  const std::size_t start = out != nullptr ? out->size() : 0;
  try {
    if (out != nullptr) *out->extend(1) = kReturned;
    work();
  } catch (...) {
    respond_with_exception(out, start);
  }
}

[[gnu::cold]] void drop_response(Writer& out) {
  out = Writer();
  *out.extend(1) = kThrew;
  out.raw(cat("the response is over the limit of ", size_text(kLargestResponse),
              " and was dropped, but the call was applied and all of its writes took effect; ask for less at "
              "a time"));
  *out.extend(1) = '\0';
}

// A checkpoint of release 0.1 may hold one of any size.
void load_response(Reader& in, Writer& out) {
  std::uint64_t size = in.length();
  if (size <= kLargestResponse) return out.raw(in.raw(size));
  while (size > 0) size -= in.raw(std::min<std::uint64_t>(size, 1 << 20)).size();
  drop_response(out);
}

// The text of an exception is left out, since it may differ between two builds of one type.
std::uint64_t hash_of_response(std::string_view response, bool batch, std::uint64_t seed) {
  if (!batch || !response.starts_with(kReturned))
    return hash(response.starts_with(kReturned) ? response : std::string_view{}, seed);
  for (Reader in(response.substr(1)); !in.rest().empty();)
    seed = hash_of_response(read_frame(in), false, seed);
  return seed;
}

bool has_variable_size(const std::string& schema) { return schema.find_first_of("slm") != std::string::npos; }

class Digest : public Sink {
 public:
  Digest() { XXH3_64bits_reset(&state_); }
  void take(std::string_view bytes) override { XXH3_64bits_update(&state_, bytes.data(), bytes.size()); }
  std::uint64_t value() const { return XXH3_64bits_digest(&state_); }

 private:
  XXH3_state_t state_{};
};

}  // namespace

std::string current_message() {
  try {
    throw;
  } catch (const std::bad_alloc&) {
    throw;
  } catch (const std::exception& error) {
    return std::string(std::string_view(error.what()).substr(0, kLongestMessage));
  } catch (...) {
    if (!std::current_exception()) throw;  // the thread is being cancelled
    return "the method threw something that is no std::exception";
  }
}

UnknownMethod::UnknownMethod(std::uint64_t position, unsigned method)
    : Error(Errc::damaged, cat("entry ", position, " has an impossible method, number ", method)),
      position_(position),
      method_(method) {}

Error UnknownMethod::as_mismatch(const std::string& object) const {
  return {Errc::type_mismatch,
          cat("entry ", position_, " of '", object, "' calls method number ", method_,
              ", which this program does not know; rebuild it with the newer type, or upgrade libunilog")};
}

Replica::Replica(const Type& type, std::uint32_t slot) : Replica(type, type.create(), slot) {}

Replica::Replica(const KeyedType& keyed, KeyedStore& store, std::uint32_t slot)
    : Replica(keyed.type, keyed.create_over(store), slot) {
  keyed_ = &keyed;
  store_ = &store;
}

void Replica::jump_to(std::uint64_t position, Time now) {
  position_ = position;
  now_ = now;
  refresh_deadline();
}

Replica::Replica(const Type& type, void* state, std::uint32_t slot)
    : type_(&type), state_(state, type.destroy), kept_slot_(slot) {
  const auto decided = [](const Type::Method& method) { return method.update != nullptr; };
  if (std::none_of(type.methods.begin(), type.methods.end(), decided)) plain_methods_ = type.methods.size();
  refresh_deadline();
}

Replica Replica::blank() const {
  Replica replica = store_ != nullptr ? Replica(*keyed_, *store_, kept_slot_) : Replica(*type_, kept_slot_);
  if (sum_) replica.sum_responses();
  return replica;
}

void Replica::sum_responses() {
  sum_ = std::make_unique<ResponseSum>(position_);
  plain_flags_ = 0;
}

void Replica::refresh_deadline() {
  if (type_->deadline != nullptr) deadline_ = type_->deadline(state());
}

bool Replica::is_decided(std::uint8_t method) const {
  return method < type_->methods.size() && type_->methods[method].update != nullptr;
}

void Replica::check(const Entry& entry) const {
  const shm::EntryHeader& header = entry.header;
  if (header.slot > shm::kMaxClients || (header.flags & ~(kRespond | kStamped | kHasAddedMethod)) != 0) {
    throw Error(Errc::damaged, cat("entry ", position_, " has an impossible slot or flag"));
  }
  if (header.method >= type_->methods.size() && header.method < kOutcome)
    throw UnknownMethod(position_, header.method);
  if (header.method == kBatch) check_batch(entry.arguments);
}

// Only a whole run of calls can name a method. Any other fault is the batch's own, and becomes its response.
void Replica::check_batch(std::string_view calls) const {
  std::optional<std::uint8_t> unknown;
  try {
    std::size_t count = 0;
    for (Reader in(calls); !in.rest().empty() && !unknown;) {
      const std::uint8_t method = CallRun::read(in, count).method;
      if (method >= type_->methods.size() && method < kOutcome) unknown = method;
    }
  } catch (const Error&) {
    return;
  }
  if (unknown) throw UnknownMethod(position_, *unknown);
}

inline Writer* Replica::start_response(const shm::EntryHeader& header, std::uint64_t position) {
  const std::uint32_t slot = header.slot;
  if ((header.flags & kRespond) == 0) return nullptr;
  if (kept_slot_ != slot && kept_slot_ != kEverySlot) {
    if (!sum_) return nullptr;
    summed_.truncate();
    return &summed_;
  }
  if (slot >= responses_.size()) responses_.resize(slot + 1);
  responses_[slot].after = position + 1;
  responses_[slot].bytes.truncate();
  return &responses_[slot].bytes;
}

inline void Replica::end_response(const shm::EntryHeader& header, Writer& out) {
  if (out.size() > kLargestResponse) drop_response(out);
  if (sum_)
    sum_->add(position_,
              static_cast<std::uint32_t>(hash_of_response(out.bytes(), header.method == kBatch, position_)));
}

// Once the response has passed the limit, the calls run without one.
void Replica::execute_batch(std::string_view calls, Context& context, Writer* out) {
  const std::span<const Type::Method> methods = type_->methods;
  std::size_t count = 0;
  for (Reader in(calls); !in.rest().empty();) {
    CallRun run = CallRun::read(in, count);
    if (run.method >= methods.size() || methods[run.method].run_calls == nullptr)
      malformed("no such method for a batch");
    const bool singly =
        out != nullptr && run.count > 1 && has_variable_size(type_->description.methods[run.method].response);
    for (std::size_t start = 0; run.count > 0;) {
      const std::uint32_t later = singly ? std::exchange(run.count, 1) - 1 : 0;
      try {
        methods[run.method].run_calls(state_.get(), run, context, out, start);
      } catch (...) {
        if (out != nullptr) out->truncate(start);
        const std::size_t frame = out != nullptr ? open_frame(*out) : 0;
        respond_with_exception(out, frame);
        if (out != nullptr) close_frame(*out, frame);
      }
      run.count += later;
      if (out != nullptr && out->size() > kLargestResponse) out = nullptr;
    }
  }
}

inline void Replica::execute(const Entry& entry, std::uint64_t position) {
  if (entry.stamped()) {
    now_ = std::max(now_, Time{std::chrono::nanoseconds{entry.stamp.time}});
    if (type_->expire != nullptr) type_->expire(state_.get(), now_);
  }
  const std::uint8_t method = entry.header.method;
  if (is_decided(method)) return;  // time has moved on; the rest waits for the outcome
  Context context(now_, entry.stamp.seed);
  Writer* const out = start_response(entry.header, position);
  respond(out, [&] {
    if (method < kOutcome) {
      type_->methods[method].run(state_.get(), entry.arguments, context, out);
    } else if (method == kBatch) {
      execute_batch(entry.arguments, context, out);
    }
  });
  if (out != nullptr) end_response(entry.header, *out);
}

// An outcome is the position that it decides, and then a response whose value is the Decision.
void Replica::accept_outcome(std::string_view outcome) {
  Reader in(outcome);
  if (undecided() != in.read<std::uint64_t>()) return;
  const Entry decided(waiting_.front().entry.data());
  Writer* const out = start_response(decided.header, waiting_.front().position);
  respond(out, [&] {
    const auto response =
        type_->methods[decided.header.method].update(state_.get(), returned_value(in.rest()));
    if (out != nullptr) out->raw(response);
  });
  if (out != nullptr) end_response(decided.header, *out);
  for (waiting_.pop_front(); !waiting_.empty(); waiting_.pop_front()) {
    const Entry next(waiting_.front().entry.data());
    execute(next, waiting_.front().position);
    if (is_decided(next.header.method)) break;
  }
}

// Most entries are plain: they have no stamp and no response to sum, and their type has no decided method to
// wait behind.
[[gnu::always_inline]] inline void Replica::accept(const char* bytes) {
  const auto header = shm::EntryHeader::at(bytes);
  if (header.flags > plain_flags_ || header.method >= plain_methods_ || header.slot > shm::kMaxClients) {
    return accept_any(bytes);
  }
  Context context(now_, 0);
  Writer* const out = start_response(header, position_);
  respond(out, [&] {
    type_->methods[header.method].run(state_.get(), {bytes + sizeof header, header.size}, context, out);
  });
  if (out != nullptr && out->size() > kLargestResponse) drop_response(*out);
}

void Replica::accept_any(const char* bytes) {
  const Entry entry(bytes);
  check(entry);
  if (entry.header.method == kOutcome) return accept_outcome(entry.arguments);
  if (waiting_.empty()) {
    execute(entry, position_);
    if (!is_decided(entry.header.method)) return;
  }
  waiting_.push_back({position_, std::string(bytes, entry.header.padded_size())});
}

void Replica::prefetch(shm::Run run) const {
  Call calls[shm::Reader::kLongestRun];
  const char* at = run.bytes.data();
  for (std::uint32_t i = 0; i < run.count; ++i) {
    const Entry entry(at);
    calls[i] = {entry.header.method, entry.arguments};
    at += entry.header.padded_size();
  }
  type_->prefetch(state(), {calls, run.count});
}

// If the entries only store values, as most of a busy table's do, the store takes them at once and can
// overlap their cache misses. It then moves past them.
bool Replica::store_all(const char*& entries, std::uint32_t count) {
  KeyedStore::Pair pairs[shm::Reader::kLongestRun];
  const char* at = entries;
  try {
    for (std::uint32_t i = 0; i < count; ++i) {
      const auto header = shm::EntryHeader::at(at);
      if (header.flags != 0 || header.method != keyed_->storing_method || header.slot > shm::kMaxClients)
        return false;
      Reader in({at + sizeof header, header.size});
      pairs[i].first = in.raw(in.length());
      pairs[i].second = in.raw(in.length());
      if (!in.rest().empty()) return false;
      at += header.padded_size();
    }
  } catch (const Error&) {
    return false;
  }
  store_->store_all({pairs, count});
  position_ += count;
  entries = at;
  return true;
}

void Replica::apply(shm::Run run) {
  applying_ = true;
  try {
    for (const char* at = run.bytes.data(); run.count > 0;) {
      const std::uint32_t count = std::min(run.count, shm::Reader::kLongestRun);
      run.count -= count;
      if (count > 1 && store_ != nullptr && store_all(at, count)) continue;
      if (count > 1 && type_->prefetch != nullptr) prefetch({{at, run.bytes.end()}, count});
      for (std::uint32_t i = 0; i < count; ++i, ++position_) {
        accept(at);
        at += shm::EntryHeader::at(at).padded_size();
      }
    }
    refresh_deadline();
  } catch (...) {
    *this = blank();
    failed_ = true;
    throw;
  }
  applying_ = false;
}

void Replica::ask(std::uint8_t method, std::string_view arguments, Writer& out) const {
  if (method >= type_->methods.size() || type_->description.methods[method].kind != MethodKind::read) {
    throw Error(Errc::invalid_argument,
                cat("method ", method, " of ", type_->description.name, " is no read"));
  }
  Context context(now_, 0);
  respond(&out, [&] { type_->methods[method].run(state_.get(), arguments, context, &out); });
}

void Replica::propose_outcome(Request& request, std::size_t limit) const {
  const Entry entry(waiting_.front().entry.data());
  Writer& out = request.begin(kOutcome, false);
  out.write(waiting_.front().position);
  const std::size_t start = out.size();
  Context context(now_, entry.stamp.seed);
  respond(&out, [&] {
    type_->methods[entry.header.method].run(state_.get(), entry.arguments, context, &out);
    if (out.size() - sizeof(shm::EntryHeader) > limit)
      throw std::length_error("the decision is too large to log");
  });
  out.truncate(
      std::max(start + 1, std::min(out.size(), sizeof(shm::EntryHeader) + limit)));  // a long message
  request.finish(false);
}

void Replica::save_all_but_state(Writer& out) const {
  out.write(now_);
  out.length(responses_.size());
  for (const Response& response : responses_) out.write(std::pair{response.after, response.bytes.bytes()});
  out.write(waiting_);
}

void Replica::save(Writer& out) const {
  save_all_but_state(out);
  type_->save(state(), out);
}

void Replica::begin_save(Writer& out) {
  save_all_but_state(out);
  type_->begin_save(state_.get());
}

void Replica::load(Reader& in, std::uint64_t position) {
  Replica loaded = blank();
  loaded.position_ = position;
  if (sum_) loaded.sum_responses();
  loaded.now_ = in.read<Time>();
  for (std::uint64_t left = in.length(); left > 0; --left) {
    Response& response = loaded.responses_.emplace_back();
    response.after = in.read<std::uint64_t>();
    load_response(in, response.bytes);
  }
  loaded.waiting_ = in.read<std::deque<Waiting>>();
  for (const Waiting& waiting : loaded.waiting_) {
    if (waiting.entry.size() < sizeof(shm::EntryHeader) ||
        shm::EntryHeader::at(waiting.entry.data()).padded_size() != waiting.entry.size()) {
      malformed("a waiting entry has the wrong size");
    }
    check(Entry(waiting.entry.data()));
  }
  if (loaded.undecided() && !is_decided(Entry(loaded.waiting_.front().entry.data()).header.method)) {
    malformed("an entry waits that needs no outcome");
  }
  store_ != nullptr ? store_->load(in) : loaded.state_.reset(type_->load(in));
  in.expect_end();
  // A keyed type saves the keys that have expired and are not freed yet.
  if (keyed_type(type_->description) != nullptr) type_->expire(loaded.state_.get(), loaded.now_);
  loaded.refresh_deadline();
  *this = std::move(loaded);
}

std::uint64_t Replica::digest() const {
  if (type_->digest != nullptr) return type_->digest(state());
  Digest digest;
  Writer out(digest);
  type_->save(state(), out);
  digest.take(out.bytes());
  return digest.value();
}

}  // namespace unilog::detail
