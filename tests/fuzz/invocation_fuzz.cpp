// Entries of any content, as replicas apply them and as `unilog dump` shows them.
#include "libclient/core/replay/replica.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "tests/fuzz/fuzz.hpp"
#include "tools/text/entry_text.hpp"
#include "tools/text/json_text.hpp"

namespace unilog::fuzz {

// Has a decided method, so that outcomes and the entries that wait for them are reached.
struct Lottery {
  std::vector<std::string> names;

  void enter(std::string_view name) { names.emplace_back(name); }
  Decision<std::string, std::uint64_t> draw() const { return {names.at(0), 0}; }
  void strike(std::uint64_t index) { names.at(index).clear(); }
};

}  // namespace unilog::fuzz

template <>
inline constexpr auto unilog::type_of<unilog::fuzz::Lottery> =
    unilog::type("lottery", 1, unilog::method<&unilog::fuzz::Lottery::enter>("enter"),
                 unilog::decided<&unilog::fuzz::Lottery::draw, &unilog::fuzz::Lottery::strike>("draw"));

namespace unilog::fuzz {
namespace {

using namespace unilog::detail;

struct Subject {
  const Type* type;
  std::vector<cli::MethodSchema> methods = cli::method_schemas(type->description);
};

const std::vector<Subject>& subjects() {
  static const std::vector<Subject> all = [] {
    std::vector<Subject> made{{&erased<Lottery>()}};
    for (const Type* type : builtin_types()) made.push_back({type});
    return made;
  }();
  return all;
}

// An input is the subject's number, and then for each entry its method, flags, slot, size and payload.
std::string entry_input(std::size_t method, bool stamped, std::string payload) {
  if (stamped) payload.insert(0, encode(Stamp{1'000'000, 7}));
  const int fields[] = {static_cast<int>(method), kRespond | (stamped ? kStamped : 0), 1,
                        static_cast<int>(payload.size())};
  return std::string(std::begin(fields), std::end(fields)) + payload;
}

void take_entry(std::string_view& input, Writer& out) {
  shm::EntryHeader header{};
  header.method = take_byte(input);
  header.flags = take_byte(input);
  header.slot = take_byte(input);
  if (header.slot == 0xff) header.slot = UINT16_MAX;
  const std::size_t size = take_byte(input);
  const std::string_view payload = input.substr(0, size);
  input.remove_prefix(payload.size());
  header.size = static_cast<std::uint32_t>(payload.size());
  out.raw({reinterpret_cast<const char*>(&header), sizeof header});
  out.raw(payload);
  out.raw(std::string(header.padded_size() - sizeof header - payload.size(), '\0'));
}

std::string saved(const Replica& replica) {
  Writer out;
  replica.save(out);
  return std::string(out.bytes());
}

}  // namespace

std::vector<std::string> seeds() {
  std::vector<std::string> inputs;
  for (const Subject& subject : subjects()) {
    const std::string number(1, static_cast<char>(&subject - subjects().data()));
    std::string entries;
    Writer batch;
    for (std::size_t i = 0; i < subject.methods.size(); ++i) {
      const cli::MethodSchema& method = subject.methods[i];
      Writer arguments;
      accepts(
          [&] { method.encode(std::vector<std::string>(method.parameters.size(), "5"), false, arguments); });
      entries += entry_input(i, method.description.stamped, std::string(arguments.bytes()));
      batch.write(std::pair{static_cast<std::uint8_t>(i), static_cast<std::uint32_t>(arguments.size())});
      batch.raw(arguments.bytes());
    }
    const std::string outcome =
        encode(std::tuple{std::uint64_t{1}, kReturned, std::string("5"), std::uint64_t{0}});
    inputs.push_back(number + entries + entry_input(kOutcome, false, outcome) + entry_input(kTick, true, ""));
    inputs.push_back(number + entry_input(kBatch, true, std::string(batch.bytes())));
  }
  return inputs;
}

void test(std::string_view input) {
  const Subject& subject = subjects()[take_byte(input) % subjects().size()];
  Writer entries;
  std::vector<std::size_t> starts;
  while (!input.empty()) {
    starts.push_back(entries.size());
    take_entry(input, entries);
  }
  const std::string bytes(entries.bytes());  // with no spare room, so that an overrun shows

  // One replica takes the entries singly, and is saved and loaded half-way. The other takes them as one run.
  Replica single(*subject.type);
  const bool applied = accepts([&] {
    for (std::size_t i = 0; i < starts.size(); ++i) {
      const Entry entry(bytes.data() + starts[i]);
      require(cli::is_utf8(cli::entry_text(subject.methods, i, entry, i % 2 == 0)),
              "an entry is shown as UTF-8");
      single.apply({std::string_view(bytes).substr(starts[i], entry.header.padded_size()), 1});
      if (i != starts.size() / 2) continue;
      const std::string checkpoint = saved(single);
      Reader in(checkpoint);
      require(accepts([&] { single.load(in, i + 1); }), "a replica loads what it saved");
    }
  });
  Replica whole(*subject.type);
  const shm::Run run{bytes, static_cast<std::uint32_t>(starts.size())};
  require(accepts([&] { whole.apply(run); }) == applied, "replicas refuse the same entries");
  if (!applied) return;
  require(single.digest() == whole.digest() && single.undecided() == whole.undecided(), "replicas agree");

  if (const auto waiting = whole.undecided()) {
    Request outcome;
    whole.propose_outcome(outcome, 256);
    whole.apply({outcome.from_slot(0), 1});
    require(whole.undecided() != waiting, "an outcome decides the entry that waits for it");
  }
}

}  // namespace unilog::fuzz
