// Encodes numbers, enums, durations, strings, optionals, variants, tuples, standard containers and their
// adaptors, and aggregates of these. docs/formats.md gives the bytes, and the letters of the schema that
// describes them.
#pragma once

#include <algorithm>
#include <chrono>
#include <concepts>
#include <optional>
#include <queue>
#include <stack>
#include <string>
#include <tuple>
#include <type_traits>
#include <unilog/bytes.hpp>
#include <unilog/detail/fields.hpp>
#include <utility>
#include <variant>
#include <vector>

namespace unilog {
namespace detail {

template <class T, template <class...> class Template>
inline constexpr bool is_a = false;
template <template <class...> class Template, class... Args>
inline constexpr bool is_a<Template<Args...>, Template> = true;

enum class Shape {
  none,
  custom,
  nothing,
  number,
  wrapped,
  text,
  optional,
  variant,
  tuple,
  container,
  adaptor,
  aggregate
};

template <class T>
constexpr Shape shape_of() {
  if constexpr (requires(T value, const T saved, Writer out, Reader in) {
                  saved.save(out);
                  value.load(in);
                }) {
    return Shape::custom;
  } else if constexpr (std::is_same_v<T, std::monostate>) {
    return Shape::nothing;
  } else if constexpr (std::is_arithmetic_v<T>) {
    return sizeof(T) <= 8 ? Shape::number : Shape::none;
  } else if constexpr (std::is_enum_v<T> || is_a<T, std::chrono::duration> ||
                       is_a<T, std::chrono::time_point>) {
    return Shape::wrapped;
  } else if constexpr (std::is_same_v<T, std::string> || std::is_same_v<T, std::string_view>) {
    return Shape::text;
  } else if constexpr (is_a<T, std::optional>) {
    return Shape::optional;
  } else if constexpr (is_a<T, std::variant>) {
    return Shape::variant;
  } else if constexpr (is_a<T, std::priority_queue>) {
    // A comparison with fields, or a pointer to one, would be lost.
    return std::is_empty_v<typename T::value_compare> ? Shape::adaptor : Shape::none;
  } else if constexpr (is_a<T, std::queue> || is_a<T, std::stack>) {
    return Shape::adaptor;
  } else if constexpr (requires { std::tuple_size<T>::value; }) {
    return Shape::tuple;
  } else if constexpr (requires(T value, typename T::value_type item) {
                         value.size();
                         value.insert(value.end(), std::move(item));
                       }) {
    return Shape::container;
  } else if constexpr (std::is_class_v<T> && std::is_aggregate_v<T>) {
    return field_count<T>() >= 1 && field_count<T>() <= kMaxFields ? Shape::aggregate : Shape::none;
  } else {
    return Shape::none;
  }
}

// The number inside an enum, a duration or a time point.
template <class T>
auto unwrap(T value) {
  if constexpr (std::is_enum_v<T>) {
    return static_cast<std::underlying_type_t<T>>(value);
  } else if constexpr (is_a<T, std::chrono::duration>) {
    return value.count();
  } else {
    return value.time_since_epoch().count();
  }
}

// An adaptor is encoded as the container inside it, item for item. A heap that was rebuilt by pushing would
// break ties in another order.
template <class Adaptor>
struct Inside : Adaptor {
  static auto& container(auto& adaptor) { return adaptor.*&Inside::c; }

  static void restore(Adaptor& adaptor, typename Adaptor::container_type items) {
    if constexpr (is_a<Adaptor, std::priority_queue>) {
      // An argument from another language may come in any order.
      const auto& less = adaptor.*&Inside::comp;
      if (!std::is_heap(items.begin(), items.end(), less)) {
        for (auto end = items.begin(); end != items.end();) std::push_heap(items.begin(), ++end, less);
      }
    }
    container(adaptor) = std::move(items);
  }
};

template <class T>
concept Map = requires { typename T::mapped_type; };

template <class T>
struct ItemOf {
  using type = typename T::value_type;
};
template <Map T>
struct ItemOf<T> {
  using type = std::pair<typename T::key_type, typename T::mapped_type>;
};

// Calls `visit` with a null pointer to each of the types of which T is made.
template <class T, class Visit>
constexpr void for_each_part(Visit visit) {
  constexpr Shape shape = shape_of<T>();
  if constexpr (shape == Shape::optional) {
    visit(static_cast<typename T::value_type*>(nullptr));
  } else if constexpr (shape == Shape::container) {
    visit(static_cast<typename ItemOf<T>::type*>(nullptr));
  } else if constexpr (shape == Shape::adaptor) {
    visit(static_cast<typename T::container_type*>(nullptr));
  } else if constexpr (shape == Shape::aggregate) {
    for_each_part<decltype(fields(std::declval<T&>()))>(visit);
  } else if constexpr (shape == Shape::variant) {
    [&]<class... Parts>(std::variant<Parts...>*) {
      (visit(static_cast<Parts*>(nullptr)), ...);
    }(static_cast<T*>(nullptr));
  } else if constexpr (shape == Shape::tuple) {
    [&]<std::size_t... I>(std::index_sequence<I...>) {
      (visit(static_cast<std::remove_cvref_t<std::tuple_element_t<I, T>>*>(nullptr)), ...);
    }(std::make_index_sequence<std::tuple_size_v<T>>{});
  }
}

template <class T>
constexpr bool takes_no_bytes() {
  constexpr Shape shape = shape_of<T>();
  if constexpr (shape == Shape::tuple || shape == Shape::aggregate) {
    bool all = true;
    for_each_part<T>([&]<class Part>(Part*) { all = all && takes_no_bytes<Part>(); });
    return all;
  } else {
    return shape == Shape::nothing;
  }
}

// No end of the bytes would stop a false count of such items.
template <class T>
concept ContainerOfNothing = shape_of<T>() == Shape::container && takes_no_bytes<typename ItemOf<T>::type>();

inline constexpr int kMaxNesting = 16;

// `Stored` values outlive the bytes they came from, so they hold no views; the others cross to the command
// line and to other languages, so they hold nothing with an encoding of its own.
template <class T, bool Stored, int Depth = 0>
constexpr bool encodable() {
  if constexpr (shape_of<T>() == Shape::none || ContainerOfNothing<T> || Depth > kMaxNesting) {
    return false;
  } else {
    bool all = Stored ? !std::is_same_v<T, std::string_view> : shape_of<T>() != Shape::custom;
    for_each_part<T>([&]<class Part>(Part*) { all = all && encodable<Part, Stored, Depth + 1>(); });
    return all;
  }
}

// Whether replicas that behave alike are sure to encode it alike. A class with its own `save` need not, and a
// read may change a mutable field in one replica only.
template <class T>
constexpr bool encodes_alike() {
  bool all = shape_of<T>() != Shape::custom;
  if constexpr (shape_of<T>() == Shape::aggregate) {
    all = []<class... Fields>(std::tuple<Fields&...>*) {
      return (std::is_const_v<Fields> && ...);
    }(static_cast<decltype(fields(std::declval<const T&>()))*>(nullptr));
  }
  for_each_part<T>([&]<class Part>(Part*) { all = all && encodes_alike<Part>(); });
  return all;
}

template <class T>
void describe(std::string& schema) {
  constexpr Shape shape = shape_of<T>();
  const auto parts = [&](const char* open, const char* close) {
    schema += open;
    for_each_part<T>([&]<class Part>(Part*) { describe<Part>(schema); });
    schema += close;
  };
  if constexpr (std::is_same_v<T, bool>) {
    schema += '?';
  } else if constexpr (std::is_floating_point_v<T>) {
    schema += sizeof(T) == 4 ? 'f' : 'd';
  } else if constexpr (shape == Shape::number) {
    // A plain char is signed on some processors only, and the schema must be the same on all.
    schema += (std::is_signed_v<T> || std::is_same_v<T, char> ? "bhiq" : "BHIQ")[std::countr_zero(sizeof(T))];
  } else if constexpr (shape == Shape::wrapped) {
    describe<decltype(unwrap(T{}))>(schema);
  } else if constexpr (shape == Shape::optional) {
    parts("o", "");
  } else if constexpr (shape == Shape::variant) {
    parts("<", ">");
  } else if constexpr (shape == Shape::container) {
    parts(Map<T> ? "m" : "l", "");
  } else if constexpr (shape == Shape::adaptor) {
    parts("", "");
  } else if constexpr (shape == Shape::tuple || shape == Shape::aggregate) {
    parts("(", ")");
  } else {
    schema += shape == Shape::text ? 's' : shape == Shape::nothing ? 'n' : 'x';
  }
}

template <class T>
std::string schema_of() {
  std::string schema;
  describe<T>(schema);
  return schema;
}

// In the order of their encodings, so that equal containers have equal bytes.
template <class T>
void write_unordered(Writer& out, const T& container) {
  Writer items;
  std::vector<std::pair<std::size_t, std::size_t>> places;
  places.reserve(container.size());
  for (const auto& item : container) {
    const std::size_t start = items.size();
    items.write(item);
    places.emplace_back(start, items.size() - start);
  }
  const auto bytes = [&](const auto& place) { return items.bytes().substr(place.first, place.second); };
  std::sort(places.begin(), places.end(), [&](const auto& a, const auto& b) { return bytes(a) < bytes(b); });
  for (const auto& place : places) out.raw(bytes(place));
}

template <class T, std::size_t I = 0>
T read_alternative(Reader& in, std::uint64_t index) {
  if constexpr (I == std::variant_size_v<T>) {
    malformed("a variant has no such alternative");
  } else {
    if (index == I) return T{std::in_place_index<I>, in.read<std::variant_alternative_t<I, T>>()};
    return read_alternative<T, I + 1>(in, index);
  }
}

}  // namespace detail

// What may be an argument or a response.
template <class T>
concept Encodable = detail::encodable<T, false>();

// What may be the state of an object: also a class with `void save(Writer&) const` and `void load(Reader&)`.
template <class T>
concept Storable = std::default_initializable<T> && detail::encodable<T, true>();

template <class T>
void Writer::write(const T& value) {
  using detail::Shape;
  constexpr Shape shape = detail::shape_of<T>();
  static_assert(shape != Shape::none, "unilog cannot encode this type; see docs/types.md");
  if constexpr (shape == Shape::custom) {
    value.save(*this);
  } else if constexpr (shape == Shape::number) {
    std::memcpy(extend(sizeof value), &value, sizeof value);
  } else if constexpr (shape == Shape::wrapped) {
    write(detail::unwrap(value));
  } else if constexpr (shape == Shape::text) {
    length(value.size());
    raw(value);
  } else if constexpr (shape == Shape::optional) {
    write(value.has_value());
    if (value) write(*value);
  } else if constexpr (shape == Shape::variant) {
    length(value.index());
    std::visit([this](const auto& held) { this->write(held); }, value);
  } else if constexpr (shape == Shape::tuple) {
    std::apply([&](const auto&... part) { (write(part), ...); }, value);
  } else if constexpr (shape == Shape::aggregate) {
    write(detail::fields(value));
  } else if constexpr (shape == Shape::adaptor) {
    write(detail::Inside<T>::container(value));
  } else if constexpr (shape == Shape::container) {
    length(value.size());
    if constexpr (requires { typename T::hasher; }) {
      detail::write_unordered(*this, value);
    } else {
      for (const typename T::value_type& item : value) write(item);
    }
  }
}

template <class T>
T Reader::read() {
  using detail::Shape;
  constexpr Shape shape = detail::shape_of<T>();
  static_assert(shape != Shape::none && !detail::ContainerOfNothing<T>,
                "unilog cannot decode this type; see docs/types.md");
  const auto read_into = [&](auto&... part) {
    ((part = read<std::remove_reference_t<decltype(part)>>()), ...);
  };
  if constexpr (std::is_same_v<T, bool>) {
    const auto byte = read<std::uint8_t>();
    if (byte > 1) detail::malformed("a truth value is neither 0 nor 1");
    return byte == 1;
  } else if constexpr (detail::is_a<T, std::chrono::time_point>) {
    return T{read<typename T::duration>()};
  } else if constexpr (shape == Shape::wrapped) {
    return static_cast<T>(read<decltype(detail::unwrap(T{}))>());
  } else if constexpr (shape == Shape::text) {
    return T{raw(length())};
  } else if constexpr (shape == Shape::optional) {
    return read<bool>() ? T{std::in_place, read<typename T::value_type>()} : T{};
  } else if constexpr (shape == Shape::variant) {
    return detail::read_alternative<T>(*this, length());
  } else {
    T value{};
    if constexpr (shape == Shape::custom) {
      value.load(*this);
    } else if constexpr (shape == Shape::number) {
      std::memcpy(&value, raw(sizeof value).data(), sizeof value);
    } else if constexpr (shape == Shape::tuple) {
      std::apply(read_into, value);
    } else if constexpr (shape == Shape::aggregate) {
      std::apply(read_into, detail::fields(value));
    } else if constexpr (shape == Shape::adaptor) {
      detail::Inside<T>::restore(value, read<typename T::container_type>());
    } else if constexpr (shape == Shape::container) {
      // Nothing is reserved: a false count runs out of bytes, not of memory.
      for (std::uint64_t left = length(); left > 0; --left) {
        value.insert(value.end(), read<typename detail::ItemOf<T>::type>());
      }
    }
    return value;
  }
}

namespace detail {

template <class T>
std::string encode(const T& value) {
  Writer out;
  out.write(value);
  return std::string(out.bytes());
}

template <class T>
[[gnu::always_inline]] inline T decode(std::string_view bytes) {
  Reader in(bytes);
  T value = in.read<T>();
  in.expect_end();
  return value;
}

}  // namespace detail
}  // namespace unilog
