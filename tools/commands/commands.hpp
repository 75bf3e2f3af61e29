// Each of these adds the subcommands of one file.
#pragma once

#include "tools/commands/command_line.hpp"

namespace unilog::cli {

void add_admin_commands(CommandLine& line);
void add_call_command(CommandLine& line);
void add_inspect_commands(CommandLine& line);
void add_top_command(CommandLine& line);
void add_metrics_command(CommandLine& line);
void add_doctor_command(CommandLine& line);
void add_standby_commands(CommandLine& line);
void add_dump_command(CommandLine& line);
void add_job_commands(CommandLine& line);
void add_backup_commands(CommandLine& line);
void add_check_command(CommandLine& line);
void add_stress_command(CommandLine& line);

// Returns once the object's keeper has recovered it, and says each second that it waits. Needs the daemon.
void await_keeper(const InstanceDirectory& instance, const std::string& name);

}  // namespace unilog::cli
