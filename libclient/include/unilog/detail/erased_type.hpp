// A sequential type as a table of functions, which is all that the replay loop, the daemon and a plugin
// share.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <unilog/detail/framing.hpp>
#include <unilog/type.hpp>
#include <vector>

namespace unilog::detail {

enum class MethodKind : std::uint8_t { read, write, decided };

struct MethodDescription {
  std::string name;
  std::string arguments;  // the schema of a tuple
  std::string response;
  MethodKind kind = MethodKind::read;
  bool stamped = false;  // takes a Context
  bool operator==(const MethodDescription&) const = default;
};

// Stored with each object. It is enough to encode calls and decode entries without the type's code.
struct TypeDescription {
  std::string name;
  std::uint32_t version = 0;
  std::string state;
  std::vector<MethodDescription> methods;
  bool operator==(const TypeDescription&) const = default;
};

// An invocation that is about to be applied, for a type's optional `void prefetch(std::span<const Call>)
// const`.
struct Call {
  std::uint8_t method;
  std::string_view arguments;
};

// Marks the `begin_save` of a built-in type that can be saved while it changes. The others need a fork.
struct InSlices {};

inline constexpr std::string_view kClientGone = "client_gone";

// Marks a built-in type whose state has gained a part since it was released. That part is saved after the
// rest, and only while it holds something, so the type keeps its schema.
struct Extension {
  std::string_view first_schema;
};

// Programs and plugins of earlier releases hold this table as it was then. So it grows only at its end, by
// pointers and numbers whose default means "not offered", and the structures inside it never change.
struct Type {
  struct Method {
    // Appends the response to `out` unless that is null. A decided method appends its Decision.
    void (*run)(void* state, std::string_view arguments, Context& context, Writer* out) = nullptr;
    // `run` for each of the calls, with a framed response. If one throws, `calls` holds those after it and
    // `out` has only a part of its frame from `start` on. Null for a decided method.
    void (*run_calls)(void* state, CallRun& calls, Context& context, Writer* out,
                      std::size_t& start) = nullptr;
    // Only for a decided method. `decision` is what `run` appended; the response part of it is returned.
    std::string_view (*update)(void* state, std::string_view decision) = nullptr;
  };

  TypeDescription description;
  std::vector<Method> methods;
  void* (*create)() = nullptr;
  void (*destroy)(void* state) = nullptr;
  void (*save)(const void* state, Writer& out) = nullptr;
  void* (*load)(Reader& in) = nullptr;

  // Each of these is null unless the class has the member of that name.
  std::uint64_t (*digest)(const void* state) = nullptr;
  Time (*deadline)(const void* state) = nullptr;
  void (*expire)(void* state, Time now) = nullptr;
  void (*prefetch)(const void* state, std::span<const Call> calls) = nullptr;
  void* (*upgrade)(void* previous_state) = nullptr;
  const Type* previous = nullptr;  // what `upgrade` takes

  // The slices together encode the state as it was at `begin_save`. Each has about `bytes`, and the last
  // returns true. `end_save` may come at any time.
  void (*begin_save)(void* state) = nullptr;
  bool (*save_slice)(void* state, Writer& out, std::size_t bytes) = nullptr;
  void (*end_save)(void* state) = nullptr;

  std::size_t size = sizeof(Type);  // as its maker knew it; the table of release 0.1 ends before this field
  bool encodes_alike = false;       // so the encodings of two replicas may be compared

  // Those whose end the state wants to hear of, through the method kClientGone.
  std::vector<ClientId> (*clients)(const void* state) = nullptr;
  // Whether the state has something that release 0.1 cannot load, and so needs a later checkpoint.
  bool (*extended)(const void* state) = nullptr;
};

// Gives `take` the response, or a monostate if there is none.
template <class T, auto F, class Take>
[[gnu::always_inline]] inline void invoke(void* state, std::string_view bytes, Context& context, Take take) {
  auto arguments = decode_flat<typename Signature<F>::Arguments>(bytes);
  const auto call = [&](auto&... argument) -> decltype(auto) {
    if constexpr (Signature<F>::kStamped) {
      return (static_cast<T*>(state)->*F)(context, std::move(argument)...);
    } else {
      return (static_cast<T*>(state)->*F)(std::move(argument)...);
    }
  };
  if constexpr (std::is_void_v<typename Signature<F>::Returns>) {
    std::apply(call, arguments);
    take(std::monostate{});
  } else {
    take(std::apply(call, arguments));
  }
}

template <class T, auto F>
void run_method(void* state, std::string_view bytes, Context& context, Writer* out) {
  invoke<T, F>(state, bytes, context, [out](const auto& response) {
    if (out != nullptr) out->write(response);
  });
}

template <class T, auto F>
void run_calls(void* state, CallRun& calls, Context& context, Writer* out, std::size_t& start) {
  // Copies, which can stay in registers. Through its pointer, the state might be any byte that is written.
  constexpr bool kSmall = shape_of<T>() == Shape::aggregate && std::is_trivially_copyable_v<T> &&
                          std::copyable<T> && sizeof(T) <= 16;
  std::conditional_t<kSmall, T, T&> object = *static_cast<T*>(state);
  CallRun rest = calls;
  const auto put_back = [&] {
    if constexpr (kSmall) *static_cast<T*>(state) = object;
    calls = rest;
  };
  try {
    while (out == nullptr && rest.count > 0) invoke<T, F>(&object, rest.next(), context, [](const auto&) {});
    while (rest.count > 0) {
      start = out->size();
      invoke<T, F>(&object, rest.next(), context,
                   [out](const auto& response) { frame_response(*out, response); });
    }
  } catch (...) {
    put_back();
    throw;
  }
  put_back();
}

template <class T, auto Choose, auto Apply>
std::string_view run_update(void* state, std::string_view decision) {
  using Chosen = typename Signature<Choose>::Returns;
  Reader in(decision);
  in.read<decltype(Chosen::response)>();
  const std::string_view update = in.rest();
  (static_cast<T*>(state)->*Apply)(decode<decltype(Chosen::update)>(update));
  return decision.substr(0, decision.size() - update.size());
}

// What the templates need to know of one declared method.
template <class Declaration>
struct MethodTraits;
template <auto F, auto Apply>
struct MethodTraits<MethodDeclaration<F, Apply>> {
  static constexpr bool kStamped = Signature<F>::kStamped;
  static constexpr MethodKind kKind = !std::is_null_pointer_v<decltype(Apply)> ? MethodKind::decided
                                      : Signature<F>::kConst && !kStamped      ? MethodKind::read
                                                                               : MethodKind::write;
  static auto response() {
    using Returns = typename Signature<F>::Returns;
    if constexpr (kKind == MethodKind::decided) {
      return std::type_identity<decltype(Returns::response)>{};
    } else {
      return std::type_identity<Returns>{};
    }
  }
  using Response = typename decltype(response())::type;
};

template <class T, auto F, auto Apply>
void add_method(Type& type, MethodDeclaration<F, Apply> declared) {
  using Traits = MethodTraits<decltype(declared)>;
  using Response = std::conditional_t<std::is_void_v<typename Traits::Response>, std::monostate,
                                      typename Traits::Response>;
  type.description.methods.push_back({std::string(declared.name),
                                      schema_of<typename Signature<F>::Arguments>(), schema_of<Response>(),
                                      Traits::kKind, Traits::kStamped});
  Type::Method& method = type.methods.emplace_back();
  method.run = run_method<T, F>;
  if constexpr (Traits::kKind == MethodKind::decided) {
    method.update = run_update<T, F, Apply>;
  } else {
    method.run_calls = run_calls<T, F>;
  }
}

template <class T, class Previous>
std::remove_cvref_t<Previous> previous_of(T (*)(Previous));

// Hidden, or the dynamic linker would give two plugins with a class of the same name one table between them.
template <Sequential T>
[[gnu::visibility("hidden")]] const Type& erased();

template <class T>
constexpr bool declares_client_gone() {
  const auto is_it = []<auto F, auto Apply>(MethodDeclaration<F, Apply> declared) {
    return declared.name == kClientGone && !Signature<F>::kConst &&
           std::is_same_v<typename Signature<F>::Arguments, std::tuple<ClientId>>;
  };
  return std::apply([&](auto... declared) { return (is_it(declared) || ...); }, type_of<T>.methods);
}

template <class T>
void add_optional_members(Type& type) {
  if constexpr (requires(const T state) {
                  { state.clients() } -> std::same_as<std::vector<ClientId>>;
                }) {
    static_assert(declares_client_gone<T>(),
                  "a class with clients() must declare the method void client_gone(unilog::ClientId), under "
                  "the name client_gone");
    type.clients = [](const void* state) { return static_cast<const T*>(state)->clients(); };
  }
  if constexpr (requires { requires std::same_as<decltype(T::kExtension), const Extension>; }) {
    type.description.state = T::kExtension.first_schema;
    type.extended = [](const void* state) { return static_cast<const T*>(state)->extended(); };
  }
  if constexpr (requires(const T state) { state.digest(); }) {
    type.digest = [](const void* state) -> std::uint64_t { return static_cast<const T*>(state)->digest(); };
  }
  if constexpr (requires(T state) { state.expire(std::as_const(state).deadline()); }) {
    type.deadline = [](const void* state) -> Time { return static_cast<const T*>(state)->deadline(); };
    type.expire = [](void* state, Time now) { static_cast<T*>(state)->expire(now); };
  }
  if constexpr (requires(const T state, std::span<const Call> calls) { state.prefetch(calls); }) {
    type.prefetch = [](const void* state, std::span<const Call> calls) {
      static_cast<const T*>(state)->prefetch(calls);
    };
  }
  if constexpr (requires(T state) { state.begin_save(InSlices{}); }) {
    type.begin_save = [](void* state) { static_cast<T*>(state)->begin_save(InSlices{}); };
    type.save_slice = [](void* state, Writer& out, std::size_t bytes) {
      return static_cast<T*>(state)->save_slice(out, bytes);
    };
    type.end_save = [](void* state) { static_cast<T*>(state)->end_save(); };
  }
  if constexpr (requires { previous_of(&T::upgrade); }) {
    using Previous = decltype(previous_of(&T::upgrade));
    static_assert(type_of<Previous>.name == type_of<T>.name && type_of<Previous>.version < type_of<T>.version,
                  "upgrade must take a lower version of the type with the same name");
    type.previous = &erased<Previous>();
    type.upgrade = [](void* old) -> void* {
      return new T(T::upgrade(std::move(*static_cast<Previous*>(old))));
    };
  }
}

// Never destroyed, so that a handle with static storage may outlive everything else.
template <Sequential T>
const Type& erased() {
  static const Type* const made = [] {
    constexpr auto declaration = type_of<T>;  // a copy, since the variable is not hidden
    auto* type = new Type;
    type->description = {std::string(declaration.name), declaration.version, schema_of<T>(), {}};
    std::apply([&](auto... declared) { (add_method<T>(*type, declared), ...); }, declaration.methods);
    type->create = []() -> void* { return new T{}; };
    type->destroy = [](void* state) { delete static_cast<T*>(state); };
    type->save = [](const void* state, Writer& out) { out.write(*static_cast<const T*>(state)); };
    type->load = [](Reader& in) -> void* { return new T(in.read<T>()); };
    type->encodes_alike = encodes_alike<T>();
    add_optional_members<T>(*type);
    return type;
  }();
  return *made;
}

}  // namespace unilog::detail
