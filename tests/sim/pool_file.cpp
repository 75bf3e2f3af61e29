#include "tests/sim/pool_file.hpp"

#include "tests/sim/world.hpp"

namespace unilog::sim {

char* PoolFile::Mapping::map(std::uint64_t size) {
  MappedFile* const file = unnamed_ != nullptr ? unnamed_ : world_.pool.named_;
  if (file == nullptr) return nullptr;
  if (!mapping_) mapping_.emplace(*file, world_.scheduler);
  return mapping_->grow(size);
}

bool PoolFile::Mapping::resize(std::uint64_t /*size*/) {
  world_.scheduler.step();
  world_.scheduler.leave_if_over();
  if (world_.random.one_in(world_.scenario.full_odds * 2)) return false;
  if (world_.pool.named_ == nullptr && unnamed_ == nullptr) unnamed_ = &world_.files.create("pool");
  return true;
}

bool PoolFile::Mapping::show() {
  world_.scheduler.step();
  world_.pool.named_ = std::exchange(unnamed_, nullptr);
  return true;
}

std::uint64_t PoolFile::Mapping::room() {
  return world_.random.one_in(world_.scenario.full_odds * 2) ? 0 : 1 << 20;
}

bool PoolFile::Mapping::welcome() { return !world_.random.one_in(16); }

std::vector<std::uint64_t> PoolFile::owners() const {
  if (named_ == nullptr) return {};
  const auto& header = *reinterpret_cast<const shm::PoolHeader*>(named_->bytes());
  std::vector<std::uint64_t> owners(header.end.load() / shm::kMaxPoolBytes);
  for (std::size_t number = 0; number < owners.size(); ++number)
    owners[number] = header.extent[number].owner.load();
  return owners;
}

}  // namespace unilog::sim
