from tests.contract.cases import Settings

SETTINGS = {"TransferCCA": Settings(inert=("forgetting",))}
