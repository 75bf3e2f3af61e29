// The sequential key-value map behind unilog::Kv.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <unilog/detail/erased_type.hpp>
#include <vector>

namespace unilog {
namespace detail {

// The methods that answer from a key's presence take a Context, so that expiry is up to date when they run.
class UNILOG_API KvState {
 public:
  KvState();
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

}  // namespace detail

template <>
inline constexpr auto type_of<detail::KvState> =
    type("kv", 1, method<&detail::KvState::put>("put"), method<&detail::KvState::get>("get"),
         method<&detail::KvState::del>("del"), method<&detail::KvState::incr>("incr"),
         method<&detail::KvState::cas>("cas"), method<&detail::KvState::size>("size"),
         method<&detail::KvState::put_for>("putex"), method<&detail::KvState::expire_in>("expire"),
         method<&detail::KvState::ttl>("ttl"), method<&detail::KvState::keys>("keys"),
         method<&detail::KvState::put_if_absent>("put_if_absent"));

}  // namespace unilog
