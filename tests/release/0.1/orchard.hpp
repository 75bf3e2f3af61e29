// A user's type in two versions, with every kind of method, optional member and encoding.
#pragma once

#include <unistd.h>

#include <array>
#include <deque>
#include <list>
#include <map>
#include <set>
#include <stdexcept>
#include <unilog/bytes.hpp>
#include <unilog/codec.hpp>
#include <unilog/type.hpp>
#include <unordered_map>
#include <unordered_set>

enum class Colour : std::uint8_t { green, red };

struct Crate {
  bool sealed;
  Colour colour;
  std::tuple<std::int8_t, std::int16_t, std::int32_t, std::int64_t> small;
  std::array<std::uint16_t, 2> size;
  std::pair<float, double> weight;
  std::optional<std::string> label;
  std::variant<std::monostate, std::uint32_t, std::string> buyer;
  std::chrono::seconds age;
  std::list<std::uint64_t> serials;
  std::set<std::string> marks;
  std::unordered_set<std::int32_t> rows;
  std::unordered_map<std::string, std::deque<bool>> checks;
  bool operator==(const Crate&) const = default;
};

inline Crate sample_crate() {
  return {true,
          Colour::red,
          {-1, -300, -70000, -5000000000},
          {40, 60},
          {1.5F, -2.25},
          "best",
          "ada",
          std::chrono::seconds{90},
          {1, 1ULL << 63},
          {"a", "b"},
          {3, -1, 2},
          {{"smell", {true, false}}, {"look", {}}}};
}

// Encodes itself.
class Diary {
 public:
  void add(std::string_view line) { lines_.emplace_back(line); }
  const std::vector<std::string>& lines() const { return lines_; }

  void save(unilog::Writer& out) const {
    out.raw("diary");
    out.length(lines_.size());
    for (const std::string& line : lines_) out.write(line);
  }
  void load(unilog::Reader& in) {
    if (in.raw(5) != "diary") throw std::runtime_error("this is no diary");
    for (std::uint64_t left = in.length(); left > 0; --left) lines_.push_back(in.read<std::string>());
  }

 private:
  std::vector<std::string> lines_;
};

struct OldOrchard {
  std::map<std::string, std::int64_t> trees;

  std::int64_t plant(const std::string& kind, std::int32_t count) { return trees[kind] += count; }
};

template <>
inline constexpr auto unilog::type_of<OldOrchard> = type("orchard", 1, method<&OldOrchard::plant>("plant"));

struct Orchard {
  std::map<std::string, std::int64_t> trees;
  std::vector<Crate> crates;
  Diary diary;
  std::vector<std::uint64_t> draws;
  std::optional<unilog::Time> open_until;

  static Orchard upgrade(OldOrchard old) {
    Orchard orchard;
    orchard.trees = std::move(old.trees);
    orchard.diary.add("upgraded");
    return orchard;
  }

  std::int64_t plant(const std::string& kind, std::int32_t count) {
    if (count <= 0) throw std::invalid_argument("plant at least one");
    return trees[kind] += count;
  }
  std::int64_t count(const std::string& kind) const { return trees.contains(kind) ? trees.at(kind) : 0; }

  void store(Crate crate) { crates.push_back(std::move(crate)); }
  const std::vector<Crate>& stored() const { return crates; }

  void note(std::string_view line) { diary.add(line); }
  std::vector<std::string> notes() const { return diary.lines(); }

  std::uint64_t draw(unilog::Context& context) { return draws.emplace_back(context.random()); }
  std::vector<std::uint64_t> drawn() const { return draws; }

  unilog::Time open(unilog::Context& context, std::chrono::milliseconds life) {
    return open_until.emplace(context.now() + life);
  }
  bool is_open() const { return open_until.has_value(); }
  unilog::Time deadline() const { return open_until.value_or(unilog::Time::max()); }
  void expire(unilog::Time now) {
    if (deadline() <= now) open_until.reset();
  }

  unilog::Decision<std::string, std::string> choose_picker(const std::string& task) const {
    const std::string line = task + " by " + std::to_string(getpid());
    return {line, line};
  }
  void record_picker(const std::string& line) { diary.add(line); }

  std::uint64_t digest() const {
    std::uint64_t sum = crates.size() + 7 * diary.lines().size() + (open_until ? 1000 : 0);
    for (const auto& [kind, number] : trees)
      sum = 31 * sum + kind.size() + static_cast<std::uint64_t>(number);
    for (const std::uint64_t number : draws) sum = 31 * sum + number;
    return sum;
  }
};

template <>
inline constexpr auto unilog::type_of<Orchard> =
    type("orchard", 2, method<&Orchard::plant>("plant"), method<&Orchard::count>("count"),
         method<&Orchard::store>("store"), method<&Orchard::stored>("stored"), method<&Orchard::note>("note"),
         method<&Orchard::notes>("notes"), method<&Orchard::draw>("draw"), method<&Orchard::drawn>("drawn"),
         method<&Orchard::open>("open"), method<&Orchard::is_open>("is_open"),
         decided<&Orchard::choose_picker, &Orchard::record_picker>("pick"));
