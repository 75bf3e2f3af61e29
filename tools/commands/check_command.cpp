// unilog check
#include "tools/check/check.hpp"
#include "tools/commands/commands.hpp"

namespace unilog::cli {

void add_check_command(CommandLine& line) {
  auto& model = line.make<std::string>();
  auto& path = line.make<std::string>();
  auto& time_limit = line.make<double>() = 60;
  line.add("check", "Decide whether a recorded history is linearizable")
      .option("--model", model, "register, or the name of a built-in type")
      .required()
      .option("--time-limit", time_limit, "Seconds after which to give up (default: 60)")
      .option("FILE", path, "The history, or - for standard input")
      .run([&](const InstanceDirectory& /*instance*/) { return check::run(model, path, time_limit); });
}

}  // namespace unilog::cli
