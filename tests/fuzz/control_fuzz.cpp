// The bytes that arrive on the daemon's or a keeper's socket, up to the point where files would be touched.
#include "daemon/base/loaded_types.hpp"
#include "daemon/objects/lifecycle.hpp"
#include "libclient/core/attach/control.hpp"
#include "libclient/core/os/text.hpp"
#include "libclient/core/types/builtin_types.hpp"
#include "tests/fuzz/fuzz.hpp"

namespace unilog::fuzz {
namespace {

using namespace unilog::detail;

void plan(const Creation& creation) {
  static const daemon::LoadedTypes types({});
  const Manifest manifest = daemon::make_manifest(types.for_creation(creation), creation.settings, 0600);
  const auto geometry = shm::Geometry::fit(manifest.log_size, manifest.max_clients);
  require(geometry && geometry->bytes() <= manifest.log_size, "accepted settings give a segment that fits");
}

void check_name(const std::string& name) {
  static const InstanceDirectory instance("/instance");
  const std::string last = instance.object_dir(name).substr(instance.objects_dir().size() + 1);
  require(last[0] != '.' && printable(last) == last && last.find('/') == std::string::npos,
          "an accepted name stays inside the instance");
}

void handle(const Command& command) {
  static const Replica replica(*builtin_type("kv"));
  switch (command.verb) {
    case Verb::open:
      if (const auto creation = decode<std::optional<Creation>>(command.body)) plan(*creation);
      return check_name(command.name);
    case Verb::create:
      check_name(command.name);
      return plan(decode<Creation>(command.body));
    case Verb::remove:
      decode<bool>(command.body);
      return check_name(command.name);
    case Verb::read: {
      const auto [method, arguments] = decode<std::pair<std::uint8_t, std::string_view>>(command.body);
      Writer response;
      return replica.ask(method, arguments, response);
    }
    case Verb::response: {
      const auto [slot, position] = decode<std::pair<std::uint32_t, std::uint64_t>>(command.body);
      return require(!replica.response(slot, position), "there is no response to a call that was not made");
    }
    default:
      return;
  }
}

}  // namespace

std::vector<std::string> seeds() {
  const Settings settings{1 << 20, 8, 0640, Durability::sync, 4096};
  const std::optional<Creation> described{{"kv", builtin_type("kv")->description, settings}};
  const Command commands[] = {
      {Verb::ping, "", ""},
      {Verb::open, "sessions", encode(described)},
      {Verb::create, "hits", encode(Creation{"counter", std::nullopt, settings})},
      {Verb::create, "pages", encode(Creation{"kv", std::nullopt, {.max_bytes = 1 << 20}})},
      {Verb::create, "jobs", encode(Creation{"queue", std::nullopt, {}})},
      {Verb::remove, "hits", encode(true)},
      {Verb::read, "id", encode(std::pair{std::uint8_t{1}, encode(std::string("key"))})},
      {Verb::response, "id", encode(std::pair{std::uint32_t{3}, std::uint64_t{7}})},
  };
  std::vector<std::string> inputs;
  for (const Command& command : commands) inputs.push_back('\x10' + frame(command) + frame(commands[0]));
  return inputs;
}

// The first byte says in what pieces the rest arrives.
void test(std::string_view input) {
  const std::size_t piece = 1 + take_byte(input);
  std::string arrived;
  accepts([&] {
    for (std::size_t at = 0; at < input.size(); at += piece) {
      arrived += input.substr(at, piece);
      while (const auto command = take_command(arrived)) {
        std::string again = frame(*command);
        const auto copy = take_command(again);
        require(copy && again.empty() && encode(*copy) == encode(*command), "a command survives framing");
        accepts([&] { handle(*command); });
      }
    }
  });
}

}  // namespace unilog::fuzz
