// ship, follow, promote and detach
#include "libclient/core/attach/control.hpp"
#include "libclient/core/storage/role.hpp"
#include "tools/commands/commands.hpp"

namespace unilog::cli {

void add_standby_commands(CommandLine& line) {
  auto& name = line.make<std::string>();
  auto& force = line.make<bool>();
  const auto add = [&](StandbyOrder::Kind kind, const char* command, const char* help, const char* flag,
                       const char* flag_help) {
    line.add(command, help)
        .option("NAME", name, "The object")
        .flag(flag, force, flag_help)
        .run([&, kind](const InstanceDirectory& instance) {
          instance.object_dir(name);
          const Command order{Verb::standby, name, encode(StandbyOrder{kind, force})};
          print(printable(ask_daemon(instance, order, std::chrono::hours{1})));
          return 0;
        });
  };
  add(StandbyOrder::Kind::ship, "ship", "Send an object's writes to a NATS stream, as its leader", "--force",
      "Replace all that the stream holds with this copy, and fence the other copies");
  add(StandbyOrder::Kind::follow, "follow", "Keep a read-only copy of an object that another host ships",
      "--discard", "Even if the object on this host has entries that the stream lacks; they are lost");
  add(StandbyOrder::Kind::promote, "promote", "Make a follower the leader, and fence the old one", "--force",
      "Even if another follower was promoted in the last seconds");
  add(StandbyOrder::Kind::detach, "detach", "Stop shipping or following, and keep an ordinary object",
      "--force", "Even if it is not the leader; it then takes writes, and so does the leader");
}

}  // namespace unilog::cli
