# The internal library, on which libunilog, the daemon and the tools are all built. It is not installed.

# The part that the simulator compiles again: it reaches shared memory and files only through their seams.
client_protocol_sources = files(
  'os/pages.cpp',
  'os/system.cpp',
  'os/text.cpp',
  'types/byte_table.cpp',
  'types/byte_table_io.cpp',
  'types/keyed_store.cpp',
  'types/kv_state.cpp',
  'types/private_store.cpp',
  'types/record_heap.cpp',
  'types/type_growth.cpp',
  'replay/replica.cpp',
  'storage/blocks.cpp',
  'storage/history.cpp',
  'storage/journal.cpp',
  'storage/packing.cpp',
  'storage/table_image.cpp',
  'protocol/entry_reader.cpp',
  'protocol/key_resolver.cpp',
  'protocol/object_log.cpp',
  'protocol/pending_calls.cpp',
  'protocol/proposer.cpp',
  'protocol/replica_driver.cpp',
  'protocol/table_driver.cpp',
  'protocol/table_overlay.cpp',
)
core_sources = client_protocol_sources + files(
  'os/pool_file.cpp',
  'os/posix_files.cpp',
  'os/shared_mapping.cpp',
  'os/table_file.cpp',
  'os/time_namespace.cpp',
  'os/use_lock.cpp',
  'types/builtin_types.cpp',
  'types/carrier_type.cpp',
  'types/work_queue_state.cpp',
  'storage/instance_directory.cpp',
  'storage/manifest.cpp',
  'storage/origin.cpp',
  'storage/payload_file.cpp',
  'storage/role.cpp',
  'protocol/audit.cpp',
  'attach/attach.cpp',
  'attach/attachment.cpp',
  'attach/board_use.cpp',
  'attach/control.cpp',
  'attach/method_list.cpp',
  'attach/session.cpp',
  'attach/table_use.cpp',
  'attach/payload_use.cpp',
  'attach/payloads.cpp',
  'attach/queue_calls.cpp',
  'attach/work_queue_calls.cpp',
)

xxhash = dependency('libxxhash', version: '>=0.8.0')  # from which XXH3 gives the checksums that are stored
# Boost.Interprocess and xxHash are headers only, so at run time the library needs just the C and C++ libraries.
core_headers = declare_dependency(
  include_directories: [root_include, public_include],
  dependencies: [boost, xxhash.partial_dependency(compile_args: true, includes: true), threads])

core = static_library('unilog_core', shm_sources + core_sources,
  dependencies: core_headers,
  cpp_args: '-fno-semantic-interposition',
  gnu_symbol_visibility: 'inlineshidden',
  pic: true)

core_dep = declare_dependency(link_with: core, dependencies: core_headers)
