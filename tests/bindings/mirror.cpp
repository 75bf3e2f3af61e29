// A plugin that takes and returns every shape of value.
#include <map>
#include <unilog/plugin.hpp>

namespace {

struct Numbers {
  bool truth;
  std::int8_t tiny;
  std::uint16_t small;
  std::int32_t medium;
  std::uint64_t large;
  float narrow;
  double wide;
};

struct Nested {
  std::vector<std::optional<std::string>> list;
  std::map<std::vector<std::int16_t>, std::variant<std::monostate, std::int64_t, std::string>> map;
};

struct Mirror {
  std::int64_t total = 0;

  Numbers numbers(Numbers value) const { return value; }
  Nested nested(Nested value) const { return value; }
  std::int64_t add(std::int64_t amount, std::optional<std::int64_t> times) {
    if (amount < 0) throw std::domain_error("no debts");
    return total += amount * times.value_or(1);
  }
  unilog::Decision<std::int64_t, std::int64_t> choose() const { return {total, 2 * total}; }
  void set(std::int64_t value) { total = value; }
};

}  // namespace

template <>
inline constexpr auto unilog::type_of<Mirror> = unilog::type(
    "mirror", 3, unilog::method<&Mirror::numbers>("numbers"), unilog::method<&Mirror::nested>("nested"),
    unilog::method<&Mirror::add>("add"), unilog::decided<&Mirror::choose, &Mirror::set>("double"));

UNILOG_PLUGIN(Mirror)
