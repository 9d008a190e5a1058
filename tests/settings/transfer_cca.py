from tests.contract.cases import Settings

SETTINGS = {
    "TransferCCA": Settings(
        inert=("forgetting",),
        exempt={"test_each_public_attribute_is_documented": "its working state has public names"},
    )
}
