// LMDB, with a transaction for each operation. A client keeps one read transaction and renews it, which
// takes no lock. In memory it writes straight into the map, on tmpfs, and never syncs. On disk it has the
// default flags, the only ones under which a commit survives a power cut.
#include <lmdb.h>

#include "bench/harness/memory.hpp"
#include "bench/stores/store.hpp"

namespace bench {
namespace {

// Sparse. The file grows for as long as a reader is paused or preempted.
constexpr std::size_t kMapSize = std::size_t{64} << 30;

void check(int status) {
  if (status != MDB_SUCCESS) throw std::runtime_error{std::string{"LMDB: "} + mdb_strerror(status)};
}

MDB_val to_val(std::string_view bytes) { return {bytes.size(), const_cast<char*>(bytes.data())}; }

class LmdbClient final : public Client {
 public:
  LmdbClient(const std::string& directory, unsigned flags) {
    check(mdb_env_create(&env_));
    check(mdb_env_set_mapsize(env_, kMapSize));
    check(mdb_env_set_maxreaders(env_, 256));
    check(mdb_env_open(env_, directory.c_str(), flags, 0600));
    check(mdb_txn_begin(env_, nullptr, MDB_RDONLY, &reader_));
    check(mdb_dbi_open(reader_, nullptr, 0, &database_));
    mdb_txn_reset(reader_);
  }

  ~LmdbClient() override {
    mdb_txn_abort(reader_);
    mdb_env_close(env_);
  }

  void put(std::string_view key, std::string_view value) override {
    MDB_txn* writer = begin_write();
    write(writer, key, value);
    check(mdb_txn_commit(writer));
  }

  std::string_view get(std::string_view key) override {
    MDB_val name = to_val(key);
    MDB_val value = to_val("");
    check(mdb_txn_renew(reader_));
    if (const int status = mdb_get(reader_, database_, &name, &value); status != MDB_NOTFOUND) check(status);
    copy_.assign(static_cast<const char*>(value.mv_data), value.mv_size);
    mdb_txn_reset(reader_);
    return copy_;
  }

  // One transaction, which frees no pages: a long free list would slow every later commit.
  void load(const Shape& shape) override {
    Values values{shape.value_size};
    MDB_txn* writer = begin_write();
    for (std::uint32_t key = 0; key < shape.keys; ++key) write(writer, Key{key}, values.make(key, 0));
    check(mdb_txn_commit(writer));
  }

 private:
  MDB_txn* begin_write() {
    MDB_txn* writer = nullptr;
    check(mdb_txn_begin(env_, nullptr, 0, &writer));
    return writer;
  }

  void write(MDB_txn* writer, std::string_view key, std::string_view value) const {
    MDB_val name = to_val(key);
    MDB_val data = to_val(value);
    check(mdb_put(writer, database_, &name, &data, 0));
  }

  MDB_env* env_ = nullptr;
  MDB_txn* reader_ = nullptr;
  MDB_dbi database_ = 0;
  std::string copy_;
};

class Lmdb final : public Store {
 public:
  Lmdb(Durability durability, const Settings& settings)
      : scratch_{home(durability, settings)},
        flags_{durability == Durability::sync ? 0U : MDB_NOSYNC | MDB_NOMETASYNC | MDB_WRITEMAP} {}

  std::unique_ptr<Client> connect() override { return std::make_unique<LmdbClient>(scratch_.path(), flags_); }

  std::function<Footprint()> gauge() override {
    return [this] { return Footprint{.shared = allocated_bytes(scratch_.path())}; };
  }

 private:
  Scratch scratch_;
  unsigned flags_;
};

}  // namespace

std::unique_ptr<Store> make_lmdb(Durability durability, const Settings& settings) {
  return std::make_unique<Lmdb>(durability, settings);
}

}  // namespace bench
