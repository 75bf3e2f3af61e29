# libFuzzer targets, for a build with clang and the sanitizers: scripts/fuzz makes one.
# Each is NAME_fuzz.cpp.
fuzz_targets = [
  'checkpoint',
  'control',
  'invocation',
  'journal',
  'record',
  'segment',
  'words',
]

# Only what the targets reach, since instrumented code is slow to compile.
fuzzed_sources = shm_protocol_sources + files(
  '../../daemon/maintenance/backup.cpp',
  '../../daemon/maintenance/history_copy.cpp',
  '../../daemon/objects/journal_writer.cpp',
  '../../daemon/maintenance/snapshot.cpp',
  '../../daemon/objects/shared_parts.cpp',
  '../../daemon/objects/lifecycle.cpp',
  '../../daemon/base/loaded_types.cpp',
  '../../libclient/core/storage/blocks.cpp',
  '../../libclient/core/types/builtin_types.cpp',
  '../../libclient/core/types/byte_table.cpp',
  '../../libclient/core/types/byte_table_io.cpp',
  '../../libclient/core/attach/control.cpp',
  '../../libclient/core/storage/history.cpp',
  '../../libclient/core/storage/instance_directory.cpp',
  '../../libclient/core/storage/journal.cpp',
  '../../libclient/core/types/keyed_store.cpp',
  '../../libclient/core/types/kv_state.cpp',
  '../../libclient/core/storage/manifest.cpp',
  '../../libclient/core/storage/packing.cpp',
  '../../libclient/core/os/pages.cpp',
  '../../libclient/core/types/private_store.cpp',
  '../../libclient/core/types/record_heap.cpp',
  '../../libclient/core/replay/replica.cpp',
  '../../libclient/core/os/system.cpp',
  '../../libclient/core/os/text.cpp',
  '../../libclient/core/types/type_growth.cpp',
  '../../tools/text/entry_text.cpp',
  '../../tools/text/json_text.cpp',
  '../../tools/text/words.cpp',
)

fuzz_dep = declare_dependency(
  compile_args: ['-fsanitize=fuzzer-no-link', '-fno-sanitize-recover=all'],
  link_args: '-fsanitize=fuzzer',
  dependencies: [core_headers, dependency('nlohmann_json', version: '>=3.11')])
fuzzed = static_library('fuzzed', fuzzed_sources, 'driver.cpp', dependencies: fuzz_dep)

# Optimising these, which are mostly templates or only needed to link, would take longer than a short run does.
unoptimised = ['optimization=0']
fuzzed_unoptimised = static_library('fuzzed_unoptimised',
  '../../daemon/maintenance/payload_copy.cpp',
  '../../daemon/maintenance/used_payloads.cpp',
  '../../daemon/objects/locks.cpp',
  '../../daemon/objects/origins.cpp',
  '../../daemon/base/server.cpp',
  '../../daemon/objects/lineage.cpp',
  '../../daemon/standby/message.cpp',
  '../../daemon/standby/placer.cpp',
  '../../daemon/objects/role_store.cpp',
  '../../daemon/standby/staging.cpp',
  '../../libclient/core/attach/attachment.cpp',
  '../../libclient/core/protocol/object_log.cpp',
  '../../libclient/core/storage/origin.cpp',
  '../../libclient/core/storage/payload_file.cpp',
  '../../libclient/core/types/carrier_type.cpp',
  '../../libclient/core/types/work_queue_state.cpp',
  '../../libclient/core/os/posix_files.cpp',
  '../../libclient/core/storage/role.cpp',
  '../../libclient/core/os/shared_mapping.cpp',
  '../../libclient/core/os/pool_file.cpp',
  '../../libclient/core/os/table_file.cpp',
  '../../libclient/core/storage/table_image.cpp',
  '../../libclient/core/os/time_namespace.cpp',
  '../../libclient/core/os/use_lock.cpp',
  '../../shm_layout/backing.cpp',
  '../../shm_layout/futex.cpp',
  '../../tools/text/json_input.cpp',
  '../../tools/text/schema.cpp',
  dependencies: fuzz_dep,
  override_options: unoptimised)

fuzzers = []
foreach name : fuzz_targets
  fuzzers += executable(name + '_fuzz', name + '_fuzz.cpp',
    link_with: [fuzzed, fuzzed_unoptimised],
    dependencies: fuzz_dep,
    override_options: unoptimised)
endforeach
alias_target('fuzzers', fuzzers)
