// The fields of an aggregate, as a tuple of references.
#pragma once

#include <cstddef>
#include <tuple>

namespace unilog::detail {

inline constexpr std::size_t kMaxFields = 16;

struct AnyField {
  template <class T>
  operator T() const;
};

// An aggregate has as many fields as the longest initialiser list that it accepts.
template <class T, class... Fields>
constexpr std::size_t field_count() {
  if constexpr (sizeof...(Fields) <= kMaxFields && requires { T{Fields{}..., AnyField{}}; }) {
    return field_count<T, Fields..., AnyField>();
  } else {
    return sizeof...(Fields);
  }
}

template <class T>
auto fields(T& value) {
  constexpr std::size_t count = field_count<std::remove_const_t<T>>();
#define UNILOG_FIELDS(n, ...)     \
  if constexpr (count == (n)) {   \
    auto& [__VA_ARGS__] = value;  \
    return std::tie(__VA_ARGS__); \
  }
  UNILOG_FIELDS(1, a)
  UNILOG_FIELDS(2, a, b)
  UNILOG_FIELDS(3, a, b, c)
  UNILOG_FIELDS(4, a, b, c, d)
  UNILOG_FIELDS(5, a, b, c, d, e)
  UNILOG_FIELDS(6, a, b, c, d, e, f)
  UNILOG_FIELDS(7, a, b, c, d, e, f, g)
  UNILOG_FIELDS(8, a, b, c, d, e, f, g, h)
  UNILOG_FIELDS(9, a, b, c, d, e, f, g, h, i)
  UNILOG_FIELDS(10, a, b, c, d, e, f, g, h, i, j)
  UNILOG_FIELDS(11, a, b, c, d, e, f, g, h, i, j, k)
  UNILOG_FIELDS(12, a, b, c, d, e, f, g, h, i, j, k, l)
  UNILOG_FIELDS(13, a, b, c, d, e, f, g, h, i, j, k, l, m)
  UNILOG_FIELDS(14, a, b, c, d, e, f, g, h, i, j, k, l, m, n)
  UNILOG_FIELDS(15, a, b, c, d, e, f, g, h, i, j, k, l, m, n, o)
  UNILOG_FIELDS(16, a, b, c, d, e, f, g, h, i, j, k, l, m, n, o, p)
#undef UNILOG_FIELDS
}

}  // namespace unilog::detail
