// Declares a plain sequential class as a type that processes can share. docs/types.md has the whole story.
//
//   template <>
//   inline constexpr auto unilog::type_of<Bank> = unilog::type("bank", 1,
//       unilog::method<&Bank::deposit>("deposit"), unilog::method<&Bank::balance>("balance"));
#pragma once

#include <chrono>
#include <cstdint>
#include <string_view>
#include <tuple>
#include <unilog/codec.hpp>

namespace unilog {

// Nanoseconds since 1970, by a clock that is set when the object's segment is made and then never jumps.
using Time = std::chrono::sys_time<std::chrono::nanoseconds>;

// Names one handle's hold on its object, from `Shared::client` until the handle is closed, its process dies
// or the object gets a new segment. A class learns of that end if it has the member `std::vector<ClientId>
// clients() const`, and declares a method `void client_gone(ClientId)` under that name, with or without a
// Context. The keeper then calls the method for each listed client that is gone.
enum class ClientId : std::uint64_t {};

// A method whose first parameter is `unilog::Context&` gets the time and the randomness that were logged with
// its invocation, and so has the same on every replica. No method of a Context waits or throws.
class Context {
 public:
  // The library makes one for each entry. Make your own to test a type without a log.
  Context(Time now, std::uint64_t seed) : now_(now), state_(seed) {}

  // Returns the time of the entry, which is never less than for an earlier one.
  Time now() const { return now_; }

  // Returns the next number of the SplitMix64 sequence of the logged seed. It is not for secrets.
  std::uint64_t random() {
    std::uint64_t bits = state_ += 0x9e3779b97f4a7c15;
    bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ (bits >> 27)) * 0x94d049bb133111eb;
    return bits ^ (bits >> 31);
  }

 private:
  Time now_;
  std::uint64_t state_;
};

// What the choosing half of a `decided` method returns.
template <class Response, class Update>
struct Decision {
  Response response;
  Update update;
};

namespace detail {

template <class Result, bool Const, class... Params>
struct SignatureOf {
  using Returns = std::remove_cvref_t<Result>;
  using Arguments = std::tuple<std::remove_cvref_t<Params>...>;
  static constexpr bool kConst = Const;
  static constexpr bool kStamped = false;
};
template <class Result, bool Const, class First, class... Params>
  requires std::same_as<std::remove_cvref_t<First>, Context>
struct SignatureOf<Result, Const, First, Params...> : SignatureOf<Result, Const, Params...> {
  static constexpr bool kStamped = true;
};

template <class R, class C, bool Noexcept, class... P>
SignatureOf<R, false, P...> signature(R (C::*)(P...) noexcept(Noexcept));
template <class R, class C, bool Noexcept, class... P>
SignatureOf<R, true, P...> signature(R (C::*)(P...) const noexcept(Noexcept));

template <auto F>
using Signature = decltype(signature(F));

template <auto F>
concept HasEncodableArguments = Encodable<typename Signature<F>::Arguments>;
template <auto F>
concept HasEncodableResponse =
    std::is_void_v<typename Signature<F>::Returns> || Encodable<typename Signature<F>::Returns>;
template <auto Choose, auto Apply>
concept ChoosesAnUpdateFor =
    Signature<Choose>::kConst && is_a<typename Signature<Choose>::Returns, Decision> &&
    std::same_as<typename Signature<Apply>::Arguments,
                 std::tuple<decltype(Signature<Choose>::Returns::update)>> &&
    !Signature<Apply>::kStamped;

template <auto F, auto Apply = nullptr>
struct MethodDeclaration {
  std::string_view name;
};

template <class... Methods>
struct TypeDeclaration {
  std::string_view name;
  std::uint32_t version;
  std::tuple<Methods...> methods;
};

struct Undeclared {};

}  // namespace detail

// Returns the declaration of a deterministic method, for `type`. A const one without a Context is a read: it
// runs on the replica and is not logged.
template <auto F>
  requires detail::HasEncodableArguments<F> && detail::HasEncodableResponse<F>
constexpr detail::MethodDeclaration<F> method(std::string_view name) {
  return {name};
}

// A method that need not be deterministic. The const `Choose` runs in one or more processes and returns a
// Decision; the log picks one, and every replica gives its update to `Apply`.
template <auto Choose, auto Apply>
  requires detail::HasEncodableArguments<Choose> && detail::HasEncodableResponse<Choose> &&
           detail::ChoosesAnUpdateFor<Choose, Apply>

// Returns the declaration of a method that need not be deterministic, for `type`. The const `Choose` runs in
// one or more processes and returns a Decision; the log picks one, and every replica gives its update to
// `Apply`.
constexpr detail::MethodDeclaration<Choose, Apply> decided(std::string_view name) {
  return {name};
}

// Returns the declaration of a type with 1 to 240 methods, for `type_of`. Methods may be added at the end of
// the list under the same version. Any other change to the list, to the meaning of a method or to the state's
// fields needs a higher version.
template <class... Methods>
  requires(sizeof...(Methods) >= 1 && sizeof...(Methods) <= 240)
constexpr detail::TypeDeclaration<Methods...> type(std::string_view name, std::uint32_t version,
                                                   Methods... methods) {
  return {name, version, {methods...}};
}

// Specialise this for your class, with the result of `type`.
template <class T>
inline constexpr auto type_of = detail::Undeclared{};

// Whether `type_of` has been specialised for T.
template <class T>
concept DeclaredWithTypeOf = !std::same_as<decltype(type_of<T>), const detail::Undeclared>;

// What Shared, Batch, Subscriber and UNILOG_PLUGIN take.
template <class T>
concept Sequential = DeclaredWithTypeOf<T> && Storable<T>;

}  // namespace unilog
