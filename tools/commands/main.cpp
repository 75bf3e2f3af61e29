#include "libclient/core/os/descriptors.hpp"
#include "tools/commands/commands.hpp"

int main(int argc, char** argv) {
  using namespace unilog::cli;
  const unilog::detail::StandardPlugs plugs;
  CommandLine line;
  add_admin_commands(line);
  add_call_command(line);
  add_inspect_commands(line);
  add_top_command(line);
  add_metrics_command(line);
  add_doctor_command(line);
  add_standby_commands(line);
  add_dump_command(line);
  add_job_commands(line);
  add_backup_commands(line);
  add_check_command(line);
  add_stress_command(line);
  return line.run(argc, argv);
}
