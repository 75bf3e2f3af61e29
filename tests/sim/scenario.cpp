#include "tests/sim/scenario.hpp"

#include <algorithm>
#include <sstream>
#include <stdexcept>

namespace unilog::sim {
namespace {

using namespace std::chrono_literals;

constexpr std::array kFamilies{"mixed", "reuse",       "starved", "brief",      "table",
                               "churn", "table_brief", "pool",    "pool_churn", "pool_brief"};
constexpr std::array kBugs{
    "none",           "no_helping",    "no_settle",       "no_floor_recheck",    "no_ticket",
    "no_headroom",    "no_validation", "no_epoch_check",  "no_table_validation", "no_old_versions",
    "no_pin_recheck", "no_undo",       "no_second_grace", "no_life_check",       "no_orphan_wait"};
constexpr std::array kFaults{"kill", "pause"};

template <class Enum, class Names>
Enum named(const Names& names, const std::string& word) {
  const auto found = std::find(names.begin(), names.end(), word);
  if (found != names.end()) return static_cast<Enum>(found - names.begin());
  std::string choices;
  for (const char* name : names) choices.append(" ").append(name);
  throw std::invalid_argument("'" + word + "' in the recipe is none of:" + choices);
}

void draw_anything(Scenario& s, Random& random) {
  shm::Geometry& geometry = s.geometry;
  geometry.slots = random.among({3U, 3U, 4U, 5U});
  geometry.cells = random.among({8U, 8U, 16U, 32U});
  const std::uint32_t pool = random.among({4U, 5U, 8U});
  geometry.chunks = geometry.slots + pool;
  geometry.chunk_bytes = random.among({64U, 64U, 128U});
  geometry.max_invocation = 512;
  s.durability = random.among({Durability::memory, Durability::memory, Durability::async, Durability::sync});
  s.log_size = random.among({256U, 1024U, 4096U});
  s.retain = random.among({0U, 0U, 1024U, 1U << 30});

  s.writers = geometry.slots - (random.one_in(5) ? 0 : 1);
  s.readers = random.below(2);
  s.lives = 1 + random.below(3);
  s.calls = 4 + random.below(12);
  if (random.one_in(2)) s.fast_attempts = random.among({0U, 1U, 4U});
  s.longest_padding = random.among({8U, geometry.chunk_bytes, geometry.chunk_bytes * 3 / 2});
  s.decides = random.one_in(3);

  s.policy = random.among({Policy::uniform, Policy::bursty, Policy::priority});
  s.burst = random.among({4U, 16U, 100U});
  s.stall_odds = random.among({0U, 50U, 300U});
  s.longest_stall = random.among({100U, 1000U});
  s.tick = random.among({10us, 100us});
  s.keeper_nap = random.among({1ms, 10ms, 50ms});
  s.restart_delay = random.among<Nanos>({0ms, 20ms, 1h});
  s.checkpoint_odds = random.among({0U, 4U, 20U});
}

void draw_faults(Scenario& s, Random& random) {
  const std::uint64_t span = std::uint64_t{s.writers} * s.lives * s.calls * (s.table ? 100 : 25);
  std::uint64_t step = 0;
  for (std::uint32_t left = random.below(6); left > 0; --left) {
    step += 1 + random.below(span / 2);
    s.faults.push_back({random.one_in(3) ? Fault::Kind::pause : Fault::Kind::kill, step});
  }
}

// A settler that stalls should wake to find its node's memory announced again.
void make_reuse(Scenario& s, Random& random) {
  s.geometry = {
      .slots = 3, .cells = random.among({4U, 8U}), .chunks = 4, .chunk_bytes = 32, .max_invocation = 24};
  s.durability = Durability::memory;
  s.log_size = 1 << 20;
  s.checkpoint_odds = 0;
  s.writers = 2;
  s.readers = s.lives = 1;
  s.calls = 60;
  s.fast_attempts = 0;
  s.plain = true;
  s.policy = random.among({Policy::uniform, Policy::bursty});
  s.burst = 4;
  s.stall_odds = 20;
  s.longest_stall = 600;
  s.ambush_odds = 2;
  s.tick = 100us;
  s.keeper_nap = 1ms;
}

void make_starved(Scenario& s) {
  s.durability = Durability::memory;
  s.log_size = 1 << 14;
  s.checkpoint_odds = 0;
  s.writers = s.geometry.slots - 1;
  s.readers = 0;
  s.lives = 1;
  s.calls = 4;
  s.plain = true;
  s.stall_odds = 0;
  s.tick = 10us;
}

void make_brief(Scenario& s) {
  s.geometry = {.slots = 3, .cells = 8, .chunks = 7, .chunk_bytes = 64, .max_invocation = 512};
  s.longest_padding = 64;
  s.writers = s.lives = 2;
  s.readers = 0;
  s.calls = 4;
}

void draw_table(Scenario& s, Random& random) {
  s.geometry.cells = random.among({8U, 16U, 32U});
  s.geometry.chunks = s.geometry.slots + random.among({8U, 12U});
  s.geometry.chunk_bytes = 128;
  s.calls = 8 + random.below(24);
  s.read_odds = random.among({2U, 3U});
  s.stall_odds = random.among({0U, 300U, 2000U});
  s.longest_stall = random.among({300U, 3000U});
  s.keeper_nap = random.among({1ms, 5ms, 20ms});
  s.restart_delay = random.among<Nanos>({0ms, 0ms, 20ms, 1h});
  s.table = {.tuning = {.smallest_block = random.among({64U, 128U, 256U}),
                        .entries_per_version = random.among({1U, 2U, 8U}),
                        .grace_bytes = random.among({0U, 256U}),
                        .courtesy_bytes = random.among({0U, 1U << 20}),
                        .slack_bytes = random.among({0U, 512U}),
                        .cleared_singly = random.among({0U, 4U, 100U})},
             .max_bytes = random.among({0U, 0U, 400U, 1000U}),
             .keys = random.among({2U, 5U, 12U, 40U}),
             .longest_value = random.among({8U, 40U, 200U}),
             .expires = random.one_in(2),
             .look_odds = random.among({3U, 10U}),
             .replica_odds = random.among({0U, 6U, 20U}),
             .stall_odds = random.among({0U, 20U, 100U}),
             .shortage_odds = random.among({0U, 1U, 4U}),
             .new_table_odds = random.among({0U, 0U, 2U})};
}

// A reader that stalls should wake to find that the record which it was reading is another key's.
void make_churn(Scenario& s, Random& random) {
  s.durability = Durability::memory;
  s.log_size = 1 << 20;
  s.checkpoint_odds = 0;
  s.geometry.slots = 4;
  s.geometry.chunks = 12;
  s.writers = s.readers = 2;
  s.lives = 1;
  s.calls = 40;
  s.read_odds = 8;
  s.stall_odds = 0;
  s.longest_stall = random.among({300U, 1000U, 3000U});
  s.tick = 100us;
  s.keeper_nap = 50ms;
  TableScenario& table = *s.table;
  table.tuning.grace_bytes = 0;
  table.max_bytes = 0;
  table.keys = 3;
  table.longest_value = 8;
  table.expires = false;
  table.simple = true;
  table.replica_odds = 0;
  table.stall_odds = 6;
}

void make_table_brief(Scenario& s) {
  s.geometry = {.slots = 3, .cells = 8, .chunks = 9, .chunk_bytes = 128, .max_invocation = 512};
  s.writers = s.lives = 2;
  s.readers = 0;
  s.calls = 4;
  s.tick = 100us;
  s.keeper_nap = 20ms;
  s.table->keys = 5;
}

// Only a lazily backed segment gets a pool, and the log's size bounds that.
void add_pool(Scenario& s, Random& random) {
  s.lazy = true;
  s.geometry.chunks = s.geometry.slots + 10;
  s.geometry.max_invocation = 768;
  s.log_size = random.among({1024U, 2048U, 4096U});
  TableScenario& table = *s.table;
  table.pools = true;
  table.longest_value = 340;
  table.max_bytes *= 3;
  table.keys = std::min(table.keys, 12U);
  if (s.recipe.family != Family::pool_churn) return;
  s.durability = random.among({Durability::memory, Durability::async});
  s.retain = 0;
}

}  // namespace

std::uint64_t Random::next() {
  state_ += 0xa076'1d64'78bd'642f;
  const auto product = static_cast<__uint128_t>(state_) * (state_ ^ 0xe703'7ed1'a0b4'28db);
  return static_cast<std::uint64_t>(product >> 64) ^ static_cast<std::uint64_t>(product);
}

std::string Recipe::text() const {
  std::ostringstream out;
  out << kFamilies[static_cast<std::size_t>(family)] << ' ' << seed << ' '
      << kBugs[static_cast<std::size_t>(bug)];
  if (fault) out << ' ' << kFaults[static_cast<std::size_t>(fault->kind)] << ' ' << fault->step;
  return out.str();
}

Recipe Recipe::parse(const std::string& text) {
  const std::invalid_argument malformed("a recipe is: FAMILY SEED BUG [kill|pause STEP]");
  std::istringstream in(text);
  std::string family;
  std::string word;
  std::uint64_t number = 0;
  if (!(in >> family >> number >> word)) throw std::invalid_argument(malformed);
  Recipe recipe{named<Family>(kFamilies, family), number, named<shm::Bug>(kBugs, word)};
  if (!(in >> word)) return recipe;
  if (!(in >> number)) throw std::invalid_argument(malformed);
  recipe.fault = {named<Fault::Kind>(kFaults, word), number};
  return recipe;
}

Scenario::Scenario(const Recipe& recipe) : recipe(recipe) {
  const auto is_any = [&](std::initializer_list<Family> families) {
    return std::ranges::find(families, recipe.family) != families.end();
  };
  Random random(~recipe.seed);
  draw_anything(*this, random);
  if (recipe.family >= Family::table) draw_table(*this, random);
  if (is_any({Family::churn, Family::pool_churn})) make_churn(*this, random);
  if (is_any({Family::table_brief, Family::pool_brief})) make_table_brief(*this);
  if (is_any({Family::mixed, Family::table, Family::pool})) draw_faults(*this, random);
  if (recipe.family == Family::reuse) make_reuse(*this, random);
  if (recipe.family == Family::starved) make_starved(*this);
  if (recipe.family == Family::brief) make_brief(*this);
  lazy = random.one_in(recipe.family == Family::reuse ? 4 : 2);
  if (recipe.family >= Family::pool) add_pool(*this, random);
  if (lazy) full_odds = random.among({0U, 3U, 10U});
  // A shorter ring is all backed from the start.
  if (lazy && recipe.family == Family::brief) geometry.cells = 16;
  if (plain || table) decides = false;
  if (recipe.fault) faults = {*recipe.fault};
}

}  // namespace unilog::sim
