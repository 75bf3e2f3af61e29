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
  '../../daemon/backup.cpp',
  '../../daemon/history_copy.cpp',
  '../../daemon/journal_writer.cpp',
  '../../daemon/snapshot.cpp',
  '../../daemon/shared_parts.cpp',
  '../../daemon/storage.cpp',
  '../../daemon/types.cpp',
  '../../libclient/src/blocks.cpp',
  '../../libclient/src/builtin_types.cpp',
  '../../libclient/src/byte_table.cpp',
  '../../libclient/src/byte_table_io.cpp',
  '../../libclient/src/control.cpp',
  '../../libclient/src/history.cpp',
  '../../libclient/src/instance.cpp',
  '../../libclient/src/journal.cpp',
  '../../libclient/src/kv_state.cpp',
  '../../libclient/src/packing.cpp',
  '../../libclient/src/pages.cpp',
  '../../libclient/src/record_heap.cpp',
  '../../libclient/src/replica.cpp',
  '../../libclient/src/system.cpp',
  '../../libclient/src/text.cpp',
  '../../libclient/src/type_growth.cpp',
  '../../tools/entry_text.cpp',
  '../../tools/json_text.cpp',
  '../../tools/words.cpp',
)

fuzz_dep = declare_dependency(
  compile_args: ['-fsanitize=fuzzer-no-link', '-fno-sanitize-recover=all'],
  link_args: '-fsanitize=fuzzer',
  dependencies: [core_headers, dependency('nlohmann_json', version: '>=3.11')])
fuzzed = static_library('fuzzed', fuzzed_sources, 'driver.cpp', dependencies: fuzz_dep)

# Optimising these, which are mostly templates or only needed to link, would take longer than a short run does.
unoptimised = ['optimization=0']
fuzzed_unoptimised = static_library('fuzzed_unoptimised',
  '../../daemon/locks.cpp',
  '../../daemon/origins.cpp',
  '../../daemon/server.cpp',
  '../../daemon/standby/lineage.cpp',
  '../../daemon/standby/message.cpp',
  '../../daemon/standby/placer.cpp',
  '../../daemon/standby/role_store.cpp',
  '../../daemon/standby/staging.cpp',
  '../../libclient/src/attachment.cpp',
  '../../libclient/src/object.cpp',
  '../../libclient/src/origin.cpp',
  '../../libclient/src/posix_files.cpp',
  '../../libclient/src/role.cpp',
  '../../libclient/src/time_namespace.cpp',
  '../../libclient/src/use_lock.cpp',
  '../../shm_layout/futex.cpp',
  '../../tools/json_input.cpp',
  '../../tools/schema.cpp',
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
