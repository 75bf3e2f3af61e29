// From a member pointer and C++ arguments to the bytes of an invocation, and from a response back.
#pragma once

#include <optional>
#include <string>
#include <unilog/detail/session.hpp>

namespace unilog::detail {

template <auto F, class Declaration>
inline constexpr bool declares = false;
template <auto F, auto Apply>
inline constexpr bool declares<F, MethodDeclaration<F, Apply>> = true;

template <class T>
using MethodsOf = decltype(type_of<T>.methods);

template <class T, auto F>
inline constexpr std::size_t method_index = []<class... Methods>(std::tuple<Methods...>*) {
  std::size_t index = 0;
  static_cast<void>(((declares<F, Methods> || (++index, false)) || ...));
  return index;
}(static_cast<MethodsOf<T>*>(nullptr));

template <auto F, class T>
concept MethodListedInTypeOf = method_index<T, F> < std::tuple_size_v<MethodsOf<T>>;

template <class T, auto F>
  requires MethodListedInTypeOf<F, T>
using TraitsOf = MethodTraits<std::tuple_element_t<method_index<T, F>, MethodsOf<T>>>;

// A response as the caller gets it: views become copies, since the state moves on.
template <class R>
struct OwnedOf {
  using type = R;
};
template <>
struct OwnedOf<std::string_view> {
  using type = std::string;
};
template <class R>
struct OwnedOf<std::optional<R>> {
  using type = std::optional<typename OwnedOf<R>::type>;
};
template <class T, auto F>
using ResponseOf = typename OwnedOf<typename TraitsOf<T, F>::Response>::type;

// An argument as the caller gives it: a string is not copied just to be encoded.
template <class P>
using Given = std::conditional_t<std::is_same_v<P, std::string>, std::string_view, const P&>;

template <class Tuple>
struct ArgumentWriter;
template <class... Params>
struct ArgumentWriter<std::tuple<Params...>> {
  static void write([[maybe_unused]] Writer& out, Given<Params>... arguments) { (out.write(arguments), ...); }
};
template <auto F>
using ArgumentsOf = ArgumentWriter<typename Signature<F>::Arguments>;

template <auto F, class... Args>
concept CallableWith = requires(Writer& out, Args&&... arguments) {
  ArgumentsOf<F>::write(out, std::forward<Args>(arguments)...);
};

template <class R>
inline R decode_response(std::string_view response) {
  const std::string_view value = returned_value(response);
  if constexpr (!std::is_void_v<R>) {
    static_assert(encodable<R, true>(), "a response may hold a string_view only by itself or in an optional");
    return decode<R>(value);
  }
}

// Inside a catch block: the message of a method's exception. Running out of memory is no property of the
// invocation, since another replica may have enough, so that one goes on unwinding.
UNILOG_API std::string current_message();

}  // namespace unilog::detail
