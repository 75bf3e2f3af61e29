// The sequential key-value map behind unilog::Kv.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <unilog/detail/session.hpp>
#include <vector>

namespace unilog {
namespace detail {

class KeyedStore;
struct Meter;

// The methods that answer from a key's presence take a Context, so that expiry is up to date when they run.
class UNILOG_API KvState {
 public:
  KvState();
  explicit KvState(KeyedStore& store);
  KvState(KvState&&) noexcept;
  KvState& operator=(KvState&&) noexcept;
  ~KvState();

  void put(std::string_view key, std::string_view value);
  std::optional<std::string_view> get(std::string_view key) const;
  bool del(Context& context, std::string_view key);
  std::int64_t incr(Context& context, std::string_view key, std::optional<std::int64_t> amount);
  bool cas(Context& context, std::string_view key, std::string_view expected, std::string_view desired);
  std::uint64_t size() const;
  void put_for(Context& context, std::string_view key, std::string_view value,
               std::chrono::milliseconds life);
  bool expire_in(Context& context, std::string_view key, std::chrono::milliseconds life);
  std::optional<std::chrono::milliseconds> ttl(Context& context, std::string_view key) const;
  std::vector<std::string> keys(std::optional<std::string_view> prefix,
                                std::optional<std::uint64_t> limit) const;
  bool put_if_absent(Context& context, std::string_view key, std::string_view value,
                     std::optional<std::chrono::milliseconds> life);
  void clear();
  std::int64_t incr_for(Context& context, std::string_view key, std::int64_t amount,
                        std::chrono::milliseconds life);
  // The keeper of a table with a byte limit logs these. A key whose value has changed since then stays.
  void evict(std::string_view key, std::uint32_t fingerprint);

  void set_meter(const Meter* meter) const;
  Time deadline() const;
  void expire(Time now);
  void prefetch(std::span<const Call> calls) const;
  std::uint64_t digest() const;
  void save(Writer& out) const;
  void load(Reader& in);
  void begin_save(InSlices tag);
  bool save_slice(Writer& out, std::size_t bytes);
  void end_save();

 private:
  struct Tables;
  std::unique_ptr<Tables> tables_;
};

template <>
inline constexpr bool kKeyed<KvState> = true;

}  // namespace detail

template <>
inline constexpr auto type_of<detail::KvState> =
    type("kv", 1, method<&detail::KvState::put>("put"), method<&detail::KvState::get>("get"),
         method<&detail::KvState::del>("del"), method<&detail::KvState::incr>("incr"),
         method<&detail::KvState::cas>("cas"), method<&detail::KvState::size>("size"),
         method<&detail::KvState::put_for>("putex"), method<&detail::KvState::expire_in>("expire"),
         method<&detail::KvState::ttl>("ttl"), method<&detail::KvState::keys>("keys"),
         method<&detail::KvState::put_if_absent>("put_if_absent"), method<&detail::KvState::clear>("clear"),
         method<&detail::KvState::incr_for>("increx"), method<&detail::KvState::evict>("evict"));

}  // namespace unilog
